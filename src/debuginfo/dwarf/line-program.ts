import { partitionPoint } from "../../binary/search.js";
import type { LineHeader } from "./line-header.js";

const enum Opcode {
  Extended,
  Copy,
  AdvancePc,
  AdvanceLine,
  SetFile,
  SetColumn,
  NegateStatement,
  ConstAddPc = 8,
  FixedAdvancePc,
}
const enum Extended {
  EndSequence = 1,
  SetAddress,
  SetDiscriminator = 4,
}

/** A row is its offset from the start of its sequence, a file, a line and a discriminator. */
const ROW = 4;

interface Sequence {
  start: bigint;
  end: bigint;
  firstRow: number;
  rowCount: number;
}

export interface LineTable {
  rows: Uint32Array;
  sequences: Sequence[];
}

export interface Row {
  file: number;
  line: number;
  discriminator: number;
}

export function runLineProgram(header: LineHeader): LineTable {
  const { program, instructionSize, lineBase, lineRange, argumentCounts } = header;
  const firstSpecial = argumentCounts.length + 1;
  const end = program.bytes.length;
  const sequences: Sequence[] = [];
  let rows = new Uint32Array(ROW * (64 + (Math.max(0, program.remaining) >> 3)));
  let used = 0;
  let firstRow = 0;
  let start: bigint | undefined;
  let offset = 0;
  let file = 1;
  let line = 1;
  let discriminator = 0;

  while (program.position < end) {
    const opcode: Opcode = program.u8();
    if (opcode >= firstSpecial || opcode === Opcode.Copy) {
      if (opcode >= firstSpecial) {
        offset += (((opcode - firstSpecial) / lineRange) | 0) * instructionSize;
        line += lineBase + ((opcode - firstSpecial) % lineRange);
      }
      // Of several rows for one address, the last describes the instruction.
      if (used > firstRow && rows[used - ROW] === offset) used -= ROW;
      if (used === rows.length) {
        const grown = new Uint32Array(2 * used);
        grown.set(rows);
        rows = grown;
      }
      rows[used++] = offset;
      rows[used++] = file;
      rows[used++] = line;
      rows[used++] = discriminator;
      discriminator = 0;
    } else if (opcode === Opcode.SetColumn) program.uleb();
    else if (opcode === Opcode.NegateStatement) continue;
    else if (opcode === Opcode.AdvanceLine) line += program.sleb();
    else if (opcode === Opcode.SetFile) file = program.uleb();
    else if (opcode === Opcode.AdvancePc) offset += program.uleb() * instructionSize;
    else if (opcode === Opcode.ConstAddPc) offset += (((255 - firstSpecial) / lineRange) | 0) * instructionSize;
    else if (opcode === Opcode.FixedAdvancePc) offset += program.u16();
    else if (opcode === Opcode.Extended) {
      const length = program.uleb();
      const next = program.position + length;
      const extended: Extended = length > 0 ? program.u8() : 0;
      if (extended === Extended.SetDiscriminator) discriminator = program.uleb();
      else if (extended === Extended.SetAddress) {
        const address = program.word(length - 1);
        start ??= address;
        offset = Number(address - start);
      } else if (extended === Extended.EndSequence) {
        if (start !== undefined && offset > 0) {
          sequences.push({ start, end: start + BigInt(offset), firstRow, rowCount: (used - firstRow) / ROW });
        }
        firstRow = used;
        start = undefined;
        offset = discriminator = 0;
        file = line = 1;
      }
      program.position = next;
    } else for (let count = argumentCounts[opcode - 1]!; count > 0; count--) program.uleb();
  }
  return { rows, sequences };
}

export function rowFor({ rows, sequences }: LineTable, address: bigint): Row | undefined {
  const sequence = sequences.find(({ start, end }) => start <= address && address < end);
  if (!sequence) return undefined;
  const { start, firstRow, rowCount } = sequence;
  const offset = Number(address - start);
  const index = partitionPoint(rowCount, (row) => rows[firstRow + row * ROW]! > offset) - 1;
  const at = firstRow + index * ROW;
  return index < 0 ? undefined : { file: rows[at + 1]!, line: rows[at + 2]!, discriminator: rows[at + 3]! };
}
