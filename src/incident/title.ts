import { blamedFunctions } from "./blame.js";
import type { Incident, Kind } from "./model.js";

/** Text from the log is cut to this length in a title. */
const MAX_QUOTED_LENGTH = 80;

type Details = NonNullable<Incident["details"]>;

const quoted = (value: unknown): string => {
  const text = String(value ?? "").split("\n")[0]!;
  return text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH - 1)}…` : text;
};
const capitalized = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);
const labelled = (label: string, ...words: unknown[]): string => {
  const text = words.map(quoted).filter(Boolean).join(" ");
  return text ? `${label}: ${text}` : label;
};
const sanitizer =
  (name: string) =>
  ({ bug }: Details, { fault }: Incident): string =>
    labelled(name, bug, fault?.access);

/** What happened. The function follows, where the kind has one. */
const SUBJECTS: Record<Kind, string | ((details: Details, incident: Incident) => string)> = {
  "null-deref": (_, { fault }) =>
    fault?.access === "execute" ? "Call through a NULL pointer" : "NULL pointer dereference",
  "page-fault": (_, { fault }) => (fault?.access ? `Page fault on ${fault.access}` : "Page fault"),
  "general-protection": "General protection fault",
  "kernel-bug": ({ problem }) => (problem ? labelled("BUG", problem) : "Kernel BUG"),
  "invalid-opcode": "Invalid opcode",
  "divide-error": "Divide error",
  "stack-overflow": "Stack overflow",
  oops: ({ trap }) => capitalized(quoted(trap).replace(/^Oops - /, "")) || "Oops",
  warning: "WARNING",
  panic: ({ language }) => (language ? `${quoted(language)} panic` : "Kernel panic"),
  "soft-lockup": "Soft lockup",
  "hard-lockup": "Hard lockup",
  "rcu-stall": "RCU stall",
  "hung-task": ({ problem }) => capitalized(quoted(problem)) || "Hung task",
  lockdep: ({ problem }) => capitalized(quoted(problem).replace(/ detected$/, "")),
  kasan: sanitizer("KASAN"),
  kfence: sanitizer("KFENCE"),
  kcsan: ({ bug }) => labelled("KCSAN", bug),
  kmsan: ({ bug }) => labelled("KMSAN", bug),
  ubsan: ({ bug, trap }) => labelled("UBSAN", bug ?? quoted(trap).replace(/^UBSAN: /, "")),
  kmemleak: ({ count }) => (count ? "Suspected memory leaks" : "Memory leak"),
  "list-corruption": ({ operation }) => `${quoted(operation)} corruption`,
  refcount: ({ problem }) => `Refcount ${quoted(problem)}`,
  "atomic-sleep": ({ problem }) => capitalized(quoted(problem)),
  oom: ({ constraint, victim }) =>
    labelled(
      constraint === "MEMCG" ? "Out of memory in a cgroup" : "Out of memory",
      victim && `killed ${quoted(victim)}`,
    ),
  "alloc-failure": "Allocation failure",
  "bad-page": ({ problem }) => (/ /.test(quoted(problem)) ? `Bad ${quoted(problem)}` : `Bad page ${quoted(problem)}`),
  "slab-corruption": ({ cache }) => (cache ? `Slab corruption of ${quoted(cache)}` : "Slab corruption"),
  mce: ({ corrected }) =>
    corrected === undefined ? "Machine check" : `${corrected ? "Corrected" : "Uncorrected"} machine check`,
  serror: "SError interrupt",
  "stack-dump": "Stack dump",
};

/** What was running when one of these came is chance. */
export const PLACELESS = new Set<Kind>(["oom", "mce", "serror"]);

/** The functions that an incident is laid to, innermost first. */
export function culprits(incident: Incident): string[] {
  return PLACELESS.has(incident.kind) ? [] : blamedFunctions(incident);
}

/** "NULL pointer dereference in igrab". */
export function titleOf(incident: Incident): string {
  const { kind, details = {}, location, panic } = incident;
  const subject = SUBJECTS[kind];
  const what = typeof subject === "string" ? subject : subject(details, incident);
  const name =
    details.functions === undefined ? culprits(incident)[0] : quoted(details.functions).replace(/\+0x.*/, "");
  const where = name ? ` in ${name}` : location ? ` at ${quoted(location.file)}:${location.line}` : "";
  return labelled(what + where, kind === "panic" && !details.language ? panic : undefined);
}
