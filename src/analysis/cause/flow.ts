// A function's instructions, and which can come before which.
import { type CodeRelocation, relocationsAt } from "../../debuginfo/code-relocations.js";
import { covers } from "../../debuginfo/dwarf/ranges.js";
import { patchSites } from "../../debuginfo/patch-sites.js";
import type { Effect, Machine } from "../../disasm/effects/model.js";
import { type Instruction, plainText } from "../../disasm/instruction.js";
import { functionCode } from "../function-code.js";
import type { Place } from "../place.js";

/** A place that code refers to: in this object, or, by name, in another. */
export type Reference = { address: bigint } | { name: string; offset: number };

export interface Step {
  address: bigint;
  end: bigint;
  effect: Effect;
  /** What a direct call or jump goes to, or what a module's relocation puts in the instruction. */
  reference?: Reference;
}

export interface Flow {
  place: Place;
  machine: Machine;
  steps: Step[];
  /** The steps that can run just before one. */
  before(index: number): number[];
}

function referenceOf(
  instruction: Instruction,
  relocation: CodeRelocation | undefined,
  effect: Effect,
  x86: boolean,
): Reference | undefined {
  if (!relocation)
    return effect.flow !== "next" && !effect.via && instruction.target !== undefined
      ? { address: instruction.target }
      : undefined;
  // x86 counts a distance from the end of the instruction, and the addend makes up for that.
  const end = instruction.address + BigInt(instruction.bytes.length);
  const bias = x86 && instruction.target !== undefined ? end - relocation.address : 0n;
  const { target, symbol, addend } = relocation;
  return target === undefined ? { name: symbol, offset: addend + Number(bias) } : { address: target + bias };
}

export async function flowOf(place: Place, machine: Machine): Promise<Flow> {
  const { object, symbol } = place;
  const code = await functionCode(place);
  const size = code.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const relocations = new Map(
    relocationsAt(object, symbol.address, size).map((relocation) => [relocation.address, relocation]),
  );
  const steps = code.map((instruction): Step => {
    const { address, bytes, target } = instruction;
    const effect = machine.effectOf(plainText(instruction), target);
    const relocation =
      relocations.size > 0
        ? [...bytes.keys()].map((at) => relocations.get(address + BigInt(at))).find(Boolean)
        : undefined;
    const reference = referenceOf(instruction, relocation, effect, object.elf.arch !== "arm64");
    return { address, end: address + BigInt(bytes.length), effect, reference };
  });

  const jumpsTo = new Map<bigint, number[]>();
  steps.forEach(({ effect, reference }, index) => {
    if (effect.flow === "next" || effect.flow === "call" || !reference || !("address" in reference)) return;
    if (!jumpsTo.get(reference.address)?.push(index)) jumpsTo.set(reference.address, [index]);
  });

  function before(index: number): number[] {
    const jumps = jumpsTo.get(steps[index]!.address) ?? [];
    const previous = steps[index - 1];
    if (!previous || previous.effect.flow === "stop") return jumps;
    if (previous.effect.flow !== "jump") return [index - 1, ...jumps];
    // Code that nothing leads to may follow a jump that the kernel turns into a no-op at boot.
    return jumps.length === 0 && patchSites(object)?.some((site) => covers(site, previous.address))
      ? [index - 1]
      : jumps;
  }

  return { place, machine, steps, before };
}

export function stepAt({ steps }: Flow, address: bigint): number {
  return steps.findIndex((step) => step.address <= address && address < step.end);
}

/** The names of the function that a step calls or jumps to directly. */
export function targetNames({ place }: Flow, { reference }: Step): string[] {
  if (!reference) return [];
  if ("name" in reference) return [reference.name];
  return place.object.symbols
    .at(reference.address)
    .filter(({ address }) => address === reference.address)
    .map(({ name }) => name);
}
