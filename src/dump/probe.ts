import { isElf } from "../debuginfo/elf.js";

const ET_CORE = 4;
const ELFDATA2MSB = 2;

/** The kind of dump that a file's first 64 bytes announce. */
export function probeDump(head: Buffer): "elf" | "kdump" | "flattened" | undefined {
  if (head.toString("latin1", 0, 8) === "KDUMP   ") return "kdump";
  if (head.toString("latin1", 0, 13) === "makedumpfile\0") return "flattened";
  if (!isElf(head) || head.length < 18) return undefined;
  return (head[5] === ELFDATA2MSB ? head.readUInt16BE(16) : head.readUInt16LE(16)) === ET_CORE ? "elf" : undefined;
}

export function looksLikeDump(head: Buffer): boolean {
  return probeDump(head) !== undefined;
}
