import type { Access, Arch } from "../arch/arch.js";
import type { Message } from "../log/message.js";
import type { DetailValue, Frame, Incident } from "./model.js";
import type { ReportKind } from "./rule.js";

/** A 16 KB stack holds at most 2,048 return addresses. */
export const MAX_FRAMES = 4096;
/** One for each CPU of a large machine. */
export const MAX_TRACES = 1024;
/** In all the traces of one report. */
export const MAX_REPORT_FRAMES = 65_536;
/** Held locks, modules, lines of registers, and the like. */
export const MAX_LIST_ITEMS = 2048;

/** One trace, with the lines about its task. */
export interface Section {
  label: string;
  frames: Frame[];
  pc?: Frame;
  /** Its heading or a frame has come, so registers from here on belong to an interrupted context. */
  started?: boolean;
  /** It is headed "Call Trace:", as opposed to a stack that was saved earlier. */
  dumped?: boolean;
  /** A line has come that stands only after a trace. */
  finished?: boolean;
  /** It takes one frame, and no more. */
  single?: boolean;
  stack?: string;
}

/** A report while its lines arrive. */
export interface Draft {
  row: ReportKind;
  /** The latest stage of the rows that have joined. */
  stage: ReportKind["stage"];
  fields: Partial<Incident> & Pick<Incident, "headline" | "log">;
  details: Record<string, DetailValue>;
  main: Section;
  others: Section[];
  section: Section;
  frameCount: number;
  /** The place that the headline names. */
  site?: Frame;
  /** As printed, since how many digits it has shows whether it was cut. */
  address?: string;
  access?: Access;
  errorCode?: string;
  arch?: Arch;
  taint?: string;
  registerLines: string[];
  /** The lines that stand where a WARN's message would. */
  messageLines: string[];
  /** The kernel's die() ran: this is an oops. */
  died?: boolean;
  /** The modules or the code came after the trace, as they do in an oops and not in a WARN. */
  endsLikeOops?: boolean;
  /** Whether the kernel was built with KASAN, where the oops says. */
  kasan?: boolean;
  hasTask?: boolean;
  /** The last line gave the pc of user space or of an interrupted context, whose `Code:` may follow. */
  foreignCode?: boolean;
  /** The report's own end marker has come. */
  ended?: boolean;
  /** The last line of a panic has come. */
  halted?: boolean;
  /** Another line came after the last frame. */
  followed?: boolean;
  /** A line was cut, or a limit was passed. */
  lostText?: boolean;
  /** Takes a line if it continues the last one that was understood. */
  more?: ((text: string, indented: boolean) => boolean) | undefined;
  /** Lines from the same caller that were not understood, since the last that was. */
  strangers: number;
}

export function newDraft(row: ReportKind, headline: string, { line, lastLine, time }: Message): Draft {
  const main: Section = { label: "", frames: [] };
  return {
    row,
    stage: row.stage,
    fields: { headline, log: { firstLine: line, lastLine }, ...(time !== undefined && { time }) },
    details: {},
    main,
    others: [],
    section: main,
    frameCount: 0,
    registerLines: [],
    messageLines: [],
    strangers: 0,
  };
}

/** Whether the report has gone past its opening lines. */
export function hasBody(draft: Draft): boolean {
  return Boolean(draft.hasTask) || draft.main.frames.length > 0 || draft.registerLines.length > 0;
}

export function append<T>(draft: Draft, list: T[], item: T, limit = MAX_LIST_ITEMS): void {
  if (list.length < limit) list.push(item);
  else draft.lostText = true;
}

export function appendDetail(draft: Draft, name: string, item: string): void {
  append(draft, (draft.details[name] ??= []) as string[], item);
}

/** Starts a trace that is never the main one: where an object was freed, a link in a lock chain. */
export function openSideTrace(draft: Draft, label: string): Section {
  draft.section = { label, frames: [] };
  append(draft, draft.others, draft.section, MAX_TRACES);
  return draft.section;
}

/** Starts the stack of a running task, which is the main trace if there is none yet. */
export function openStack(draft: Draft, label: string): void {
  if (draft.main.frames.length > 0) {
    draft.section.finished = true;
    openSideTrace(draft, label);
  } else {
    draft.section = draft.main;
    draft.main.finished = false;
  }
}

export function addFrame(draft: Draft, frame: Frame): void {
  const { section } = draft;
  section.started = true;
  if (section === draft.main) draft.followed = false;
  if (section.stack) frame.stack = section.stack;
  if (++draft.frameCount > MAX_REPORT_FRAMES) draft.lostText = true;
  else append(draft, section.frames, frame, MAX_FRAMES);
  if (section.single) draft.section = draft.main;
}
