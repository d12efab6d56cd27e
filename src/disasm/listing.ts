// The rows of `objdump -d`: address, bytes and text.
import { isX86 } from "../arch/arch.js";
import { disassemble } from "./disassemble.js";
import { type CodeTarget, formatBytes, groupSize, type Instruction } from "./instruction.js";

export interface ListingRequest {
  /** As `CodeDump` holds them: words are little-endian, whatever `target.bigEndian` says of the machine. */
  bytes: Buffer;
  unit: number;
  address: bigint;
  target: CodeTarget;
  /** Decode runs of zeros, which are otherwise shown as `...`. */
  keepZeros?: boolean;
}

export type Lister = (request: ListingRequest) => Promise<string[]>;

const ZEROS_SKIPPED = 8;
const ZEROS_SKIPPED_AT_END = 2;

export function addressBits({ arch, wordSize }: CodeTarget): number {
  return arch === "i386" || arch === "arm" || wordSize === 4 ? 32 : 64;
}

/** Leading zeros go four at a time, as long as one stays before the highest address. */
function addressColumns({ bytes, address, target }: ListingRequest): number {
  const digits = BigInt.asUintN(addressBits(target), address + BigInt(bytes.length)).toString(16).length;
  return Math.min(4 * Math.floor(digits / 4) + 4, addressBits(target) / 4);
}

function zerosToSkip(bytes: Buffer, offset: number): number {
  let end = offset;
  while (bytes[end] === 0) end++;
  const count = end - offset;
  if (end === bytes.length) return count >= ZEROS_SKIPPED || count <= ZEROS_SKIPPED_AT_END ? count : 0;
  return count >= ZEROS_SKIPPED ? count - (count % 4) : 0;
}

function rowsOf({ address, bytes, text }: Instruction, target: CodeTarget, columns: number): string[] {
  const perRow = isX86(target.arch) ? 7 : ({ s390: 6, riscv: 8 }[target.arch as string] ?? 4);
  const unit = groupSize(bytes, target);
  const rows: string[] = [];
  for (let at = 0; at < bytes.length; at += perRow) {
    const label = BigInt.asUintN(addressBits(target), address + BigInt(at)).toString(16);
    const digits = `${formatBytes(bytes.subarray(at, at + perRow), target)} `;
    const rest = at === 0 ? `${digits.padEnd((perRow / unit) * (2 * unit + 1))}\t${text}` : digits;
    rows.push(`${label.padStart(columns)}:\t${rest}`);
  }
  return rows;
}

export const builtInListing: Lister = async (request) => {
  const { bytes, address, keepZeros } = request;
  const target = { ...request.target, bigEndian: false };
  const columns = addressColumns(request);
  const rows: string[] = [];
  let offset = 0;
  let resume = 0;
  for (const instruction of await disassemble(bytes, address, target)) {
    if (offset >= resume) {
      resume = offset + (keepZeros ? 0 : zerosToSkip(bytes, offset));
      rows.push(...(resume > offset ? ["\t..."] : rowsOf(instruction, target, columns)));
    }
    offset += instruction.bytes.length;
  }
  return rows;
};

/** The index of the row that shows the byte at `address`, or -1. */
export function findRow(rows: string[], address: bigint, target: CodeTarget): number {
  return rows.findIndex((row) => {
    const [, label, digits] = /^ *([0-9a-f]+):\t([0-9a-f ]+)/.exec(row) ?? [];
    if (!digits) return false;
    return BigInt.asUintN(addressBits(target), address - BigInt(`0x${label}`)) < digits.replaceAll(" ", "").length / 2;
  });
}
