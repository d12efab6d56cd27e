import { type Arch, isX86 } from "../arch/arch.js";
import { paddedHex } from "../binary/hex.js";

/** What is needed to read an architecture's code. */
export interface CodeTarget {
  arch: Arch;
  /** Ignored where instructions have one byte order whatever the data's: x86, arm64, RISC-V and s390. */
  bigEndian?: boolean;
  /** arm's Thumb, or microMIPS. */
  compact?: boolean;
  /** RISC-V's compressed instructions differ by it. The default is 8. */
  wordSize?: 4 | 8;
}

/** What a decoder makes of the bytes at one place. */
export interface Decoded {
  length: number;
  /** With objdump's own padding, tabs and comments; `plainText` removes them. */
  text: string;
  /** Set for bytes that are no instruction, or only the start of one. */
  invalid?: boolean;
  /** Set in the second case: the bytes ended too soon. */
  cutOff?: boolean;
  /** Where a direct branch goes, or the address that a PC-relative operand names. */
  target?: bigint;
}

export interface Instruction extends Omit<Decoded, "length"> {
  address: bigint;
  bytes: Buffer;
}

/** x86 allows this many bytes, and no other architecture comes near it. */
export const MAX_INSTRUCTION_BYTES = 15;

export function isBigEndian({ arch, bigEndian = false }: CodeTarget): boolean {
  return arch === "s390" || (bigEndian && (arch === "arm" || arch === "mips" || arch === "powerpc"));
}

/** An instruction's text with single spaces and no comment. */
export function plainText({ text }: Instruction): string {
  return text
    .replace(/\s+/g, " ")
    .replace(/ (\/\/|#|;) .*/, "")
    .trimEnd();
}

/** How many of an instruction's bytes are shown as one number. */
export function groupSize({ length }: Buffer, { arch, compact }: CodeTarget): number {
  const size = compact || (arch === "riscv" && length % 4 !== 0) ? 2 : 4;
  return isX86(arch) || arch === "s390" || length % size !== 0 ? 1 : size;
}

/** An instruction's bytes in hex, grouped as the kernel and objdump group them. */
export function formatBytes(bytes: Buffer, target: CodeTarget): string {
  const unit = groupSize(bytes, target);
  const groups: string[] = [];
  for (let at = 0; at < bytes.length; at += unit) {
    const value = isBigEndian(target) ? bytes.readUIntBE(at, unit) : bytes.readUIntLE(at, unit);
    groups.push(paddedHex(value, 2 * unit));
  }
  return groups.join(" ");
}

/** Bytes at the end that are too few for an instruction. */
export function leftover(bytes: Buffer): Decoded {
  const values = [...bytes].map((byte) => `0x${paddedHex(byte, 2)}`);
  return { length: bytes.length, text: `.byte\t${values.join(", ")}`, invalid: true, cutOff: true };
}
