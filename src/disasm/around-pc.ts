import type { Arch } from "../arch/arch.js";
import type { CodeLine } from "../incident/model.js";
import { dumpTarget, parseCodeDump } from "./code-dump.js";
import { disassemble } from "./disassemble.js";
import { type CodeTarget, formatBytes, type Instruction, plainText } from "./instruction.js";

/** The instructions that end exactly at `pc`. */
async function instructionsBefore(bytes: Buffer, pc: bigint, unit: number, target: CodeTarget): Promise<Instruction[]> {
  for (let start = 0; start < bytes.length; start += unit) {
    const run = await disassemble(bytes.subarray(start), pc - BigInt(bytes.length - start), target);
    if (!run.some(({ invalid }) => invalid)) return run;
  }
  return [];
}

export function toCodeLines(instructions: Instruction[], pc: bigint, target: CodeTarget): CodeLine[] {
  return instructions.map((instruction) => ({
    offset: Number(BigInt.asIntN(64, instruction.address - pc)),
    bytes: formatBytes(instruction.bytes, target),
    text: plainText(instruction),
  }));
}

/**
 * The whole instructions of a `Code:` dump, without its ragged ends; none where the dump is malformed. Branch targets
 * count from `pc`, or are distances from the faulting instruction (`.+0x12`) without it.
 */
export async function disassembleDump(arch: Arch, text: string, { pc }: { pc?: bigint } = {}): Promise<CodeLine[]> {
  const dump = parseCodeDump(text);
  const target = dump && dumpTarget(arch, dump);
  if (!target) return [];
  const address = pc ?? 0n;
  const split = dump.pc ?? 0;
  const before = await instructionsBefore(dump.bytes.subarray(0, split), address, dump.unit, target);
  const after = await disassemble(dump.bytes.subarray(split), address, target);
  return toCodeLines([...before, ...after], address, target);
}
