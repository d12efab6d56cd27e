import type { Access } from "../arch/arch.js";
import { parseHex } from "../binary/hex.js";
import { addFrame, appendDetail, openSideTrace, type Draft } from "./draft.js";
import { parseLoggedFrame } from "./frame.js";
import type { Kind } from "./model.js";

export type Groups = Record<string, string | undefined>;

/**
 * How to read one line, which comes without its outer white space. Each named group of `match` is stored under its
 * name: in the incident if FIELDS has it, and otherwise in `details`. The first value wins. A name that starts with
 * `_` is only for the rule itself.
 */
export interface Rule {
  match: RegExp;
  /** Whether the line can belong to this report. */
  fits?(draft: Draft): boolean;
  /** Where it fits no report, the line begins one that has no headline. */
  opens?: true;
  /** The frames that follow form a trace with this label, in which `{name}` stands for a group. */
  trace?: string;
  /** The group `_item` is added to the list of this name in `details`. */
  list?: string;
  /** The line is the report's last. */
  ends?: true;
  read?(draft: Draft, groups: Groups): void;
}

/** The lines that open one report come in this order: "list_del corruption", "kernel BUG at", "invalid opcode". */
export const LEAD = 1;
export const ANNOUNCEMENT = 2;
export const TRAP = 3;

/** A line that starts a report, and how to read the rest of it. */
export interface ReportKind extends Rule {
  kind: Kind;
  /** Every line that `match` accepts holds one of these. */
  needles: string[];
  /** Absent when the line neither joins an earlier one nor is joined. */
  stage?: typeof LEAD | typeof ANNOUNCEMENT | typeof TRAP;
  /** The line proves nothing by itself: it counts only with a trace, and yields to any row that joins it. */
  tentative?: true;
  /** The line counts only if an oops follows. */
  needsTrap?: true;
  /**
   * What shows that the report is whole. `trace`: its trace ends. `marker`: the same, and "end trace" is to come.
   * `line`: a rule that `ends` it. `nothing`: it has no trace.
   */
  end: "trace" | "marker" | "line" | "nothing";
  /** The rules for lines that only this kind has. */
  lines?: Rule[];
  /** What may stand before each frame. */
  framePrefix?: string;
  /** The reasons for a panic that this report itself causes. */
  panic?: RegExp;
  /** The stacks of other CPUs and tasks may follow: each with a heading, or without too. */
  otherStacks?: "headed" | "any";
  /** How many lines in a row may be unknown before the report ends, if more than usual. */
  patience?: number;
}

type Setter = (draft: Draft, value: string) => void;

const ACCESSES = new Map<string, Access>([
  ["read", "read"],
  ["write", "write"],
  ["execute", "execute"],
  ["instruction", "execute"],
]);

const FIELDS: Record<string, Setter> = {
  cpu: ({ fields }, value) => void (fields.cpu ??= Number(value)),
  pid: ({ fields }, value) => void (fields.pid ??= Number(value)),
  comm: ({ fields }, value) => void (fields.comm ??= value),
  release: ({ fields }, value) => void (fields.release ??= value),
  version: ({ fields }, value) => void (fields.version ??= value),
  hardware: ({ fields }, value) => void (fields.hardware ??= value),
  message: ({ fields }, value) => void (fields.message ??= value),
  address: (draft, value) => void (draft.address ??= value),
  errorCode: (draft, value) => void (draft.errorCode ??= value),
  taint: (draft, value) => void (draft.taint ??= value),
  access(draft, value) {
    const access = ACCESSES.get(value.toLowerCase());
    if (access) draft.access ??= access;
  },
  location({ fields }, value) {
    const colon = value.lastIndexOf(":");
    fields.location ??= { file: value.slice(0, colon), line: Number(value.slice(colon + 1)) };
  },
  site(draft, value) {
    const frame = parseLoggedFrame(value);
    if (frame) draft.site ??= frame;
  },
};

/** The type of a detail that is not text follows from its name. */
const NUMBER_DETAIL = /^(?:size|order|bank|column|count|signal)$|(?:Size|Seconds|Jiffies|Pid|Cpu|Kb|Count|Offset)$/;
const HEX_DETAIL = /^(?:status|pfn)$|(?:Address|Mask)$/;

function setDetail(draft: Draft, name: string, text: string): void {
  const value = NUMBER_DETAIL.test(name) ? Number(text) : HEX_DETAIL.test(name) ? parseHex(text) : text;
  if (value !== undefined) draft.details[name] ??= value;
}

export function applyRule(draft: Draft, rule: Rule, groups: Groups): void {
  draft.more = undefined;
  for (const name in groups) {
    const value = groups[name];
    if (!value || name.startsWith("_")) continue;
    const set = FIELDS[name];
    if (set) set(draft, value);
    else setDetail(draft, name, value);
  }
  if (rule.list && groups._item) appendDetail(draft, rule.list, groups._item);
  if (rule.trace) {
    const label = rule.trace.replace(/\{(\w+)\}/g, (_, name: string) => groups[name] ?? "");
    openSideTrace(draft, label).started = true;
  }
  if (rule.ends) draft.ended = draft.section.finished = true;
  rule.read?.(draft, groups);
}

export interface Found<T extends Rule = Rule> {
  rule: T;
  groups: Groups;
}

export function findRule<T extends Rule>(rules: readonly T[], text: string): Found<T> | undefined {
  for (const rule of rules) {
    const match = rule.match.exec(text);
    if (match) return { rule, groups: match.groups ?? {} };
  }
  return undefined;
}

/** Records a place that a line names, such as where a lock was taken, so that it too gets its source line. */
export function addPlace(draft: Draft, label: string, text: string | undefined): void {
  const frame = text === undefined ? undefined : parseLoggedFrame(text);
  if (!frame) return;
  const resume = draft.section;
  const last = draft.others.at(-1);
  draft.section = last?.label === label ? last : openSideTrace(draft, label);
  addFrame(draft, frame);
  draft.section = resume;
}

/** Builds a pattern from a template, so that rows can share its parts. */
export function pattern(strings: TemplateStringsArray, ...parts: string[]): RegExp {
  return new RegExp(String.raw(strings, ...parts));
}

/** A task's name can hold anything. */
export const COMM = ".{0,64}?";
export const LOCATION = String.raw`(?<location>\S{1,512}:\d{1,9})`;
export const TAINT = "(?<taint>Not tainted|Tainted: [A-Za-z -]{1,48}?)";
/** A release and its build number. Each counts only where something shows that it is whole. */
export const RELEASE = String.raw`(?<release>\d{1,3}\.\d{1,3}[^\s)>]{0,64})(?: (?<version>#[^\s)>]{1,64})(?=[\s)]|$)|(?=[) ]))`;
