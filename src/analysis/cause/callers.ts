// Links the tracer of each frame to that of the frame above it.
import type { Machine } from "../../disasm/effects/model.js";
import { samePlace } from "../../incident/frame.js";
import type { Frame, Incident } from "../../incident/model.js";
import type { Place } from "../place.js";
import type { Resolution } from "../resolve.js";
import { flowOf, stepAt, targetNames } from "./flow.js";
import { type Entrance, Tracer } from "./tracer.js";

const MAX_CALLS_UP = 4;

/** The frames that may have called the faulting function, nearest first. */
export function callerFrames({ pc, lr, frames }: Incident): Frame[] {
  const reliable = frames.filter((frame) => frame.reliable);
  // Where the trace starts in the fault handler, the faulting frame stands in its middle.
  const callers = reliable.slice(reliable.findIndex((frame) => pc && samePlace(frame, pc)) + 1);
  // Until a function has saved the link register, the trace skips its caller.
  return lr && lr.function !== pc?.function && !(callers[0] && samePlace(lr, callers[0])) ? [lr, ...callers] : callers;
}

export class CallChain {
  constructor(
    private readonly machine: Machine,
    private readonly resolution: Resolution,
  ) {}

  async tracerAt(place: Place, callers: Frame[], callsUp = 0): Promise<Tracer> {
    let entrance: Promise<Entrance | undefined> | undefined;
    return new Tracer(
      await flowOf(place, this.machine),
      callsUp,
      () => (entrance ??= this.entranceTo(place, callers, callsUp + 1)),
    );
  }

  /** The function of that name, as code at `from` would reach it. */
  private functionNamed(name: string, from: Place): Place | undefined {
    for (const object of [from.object, this.resolution.kernel]) {
      const [symbol, other] = object?.symbols.named(name).filter(({ kind }) => kind === "function") ?? [];
      if (symbol) return other ? undefined : { object: object!, symbol, address: symbol.address };
    }
    return undefined;
  }

  /** A caller counts only if its call is seen to lead here, as a tail call leaves no frame. */
  private async entranceTo(callee: Place, [caller, ...above]: Frame[], callsUp: number): Promise<Entrance | undefined> {
    const place = caller && this.resolution.places.get(caller);
    if (!place || caller.exact || callsUp > MAX_CALLS_UP) return undefined;
    const names = callee.object.symbols.at(callee.symbol.address).map(({ name }) => name);
    const tracer = await this.tracerAt(place, above, callsUp);
    const index = stepAt(tracer.flow, place.address - 1n);
    const call = tracer.flow.steps[index];
    const called = call?.effect.flow === "call" ? targetNames(tracer.flow, call) : [];
    if (called.some((name) => names.includes(name))) return { tracer, steps: [index] };

    const between = called[0] === undefined ? undefined : this.functionNamed(called[0], place);
    if (!between) return undefined;
    const middle = await this.tracerAt(between, [caller, ...above], callsUp);
    const steps = middle.flow.steps.flatMap((step, at) =>
      (step.effect.flow === "jump" || step.effect.flow === "branch") &&
      targetNames(middle.flow, step).some((name) => names.includes(name))
        ? [at]
        : [],
    );
    return steps.length > 0 ? { tracer: middle, steps } : undefined;
  }
}
