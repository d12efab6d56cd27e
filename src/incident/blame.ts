import { ascending, groupBy } from "../binary/collections.js";
import { framesAbove } from "./frame.js";
import { DISPATCHERS, HELPERS, INTERRUPT_ENTRY, plainName, REPORTING } from "./function-roles.js";
import { archFormat } from "./lines/architectures.js";
import type { Frame, Incident } from "./model.js";

/** The function at fault, and its caller, which tells apart two bugs that end in the same place. */
const BLAME_DEPTH = 2;
/** A function that stands in a trace this often is taken to recurse. */
export const RECURSION_COUNT = 4;

/** Where a stack ran out is chance, and so is the turn of the cycle: the functions that repeat go by name. */
function recursion(frames: Frame[]): Frame[] {
  const byName = groupBy(frames, (frame) => frame.function);
  return frames
    .filter((frame) => frame.function !== undefined && byName.get(frame.function)!.length >= RECURSION_COUNT)
    .sort((a, b) => ascending(a.function!, b.function!));
}

/** The frames that lead to the fault, innermost first, without those of the handler that reported it. */
function faultingStack({ kind, arch, pc, lr, frames, traces = [] }: Incident): Frame[] {
  // Whoever finds a damaged object merely came next.
  const owner = kind === "slab-corruption" && (traces.find(({ label }) => label === "freed") ?? traces[0]);
  if (owner) return owner.frames;
  const reliable = frames.filter((frame) => frame.reliable);
  if (kind === "stack-overflow" && recursion(reliable).length > 0) return recursion(reliable);
  if (pc) {
    const callers = framesAbove(pc, frames);
    const leafCaller = lr && archFormat(arch)?.skipsLeafCaller ? [lr] : [];
    return [pc, ...leafCaller, ...callers];
  }
  if (reliable.length === 0) return frames.length > 0 ? [] : (traces[0]?.frames ?? []);
  if (kind !== "rcu-stall" && kind !== "soft-lockup" && kind !== "hard-lockup") return reliable;
  return reliable.slice(reliable.findIndex((frame) => INTERRUPT_ENTRY.test(plainName(frame.function ?? ""))) + 1);
}

/** The names of the first meaningful functions of an incident, innermost first. */
export function blamedFunctions(incident: Incident): string[] {
  const blamed: string[] = [];
  let helper: string | undefined;
  let first: string | undefined;
  for (const frame of faultingStack(incident)) {
    // A return address at a function's first byte follows the last call of the one before, whose name is not shown.
    if (frame.function === undefined || (frame.offset === 0 && !frame.exact)) continue;
    const name = plainName(frame.function);
    first ??= name;
    // A module's function is its own, whatever its name; but Rust copies its library's code into each module.
    const core = frame.module === undefined || name.includes("::");
    if ((core && REPORTING.test(name)) || blamed.includes(name)) continue;
    if (core && DISPATCHERS.test(name)) return blamed.length > 0 ? blamed : [helper ?? name];
    if (core && HELPERS.test(name)) helper = name;
    else if (blamed.push(name) === BLAME_DEPTH) break;
  }
  const fallback = helper ?? first;
  return blamed.length > 0 || fallback === undefined ? blamed : [fallback];
}
