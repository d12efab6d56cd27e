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
  /** Bytes of code. While the sequence is still being read, up to its last row. */
  length: number;
  firstRow: number;
  endRow: number;
}

export interface Row {
  file: number;
  line: number;
  discriminator: number;
}

/** A unit's line table, decoded only as far as the addresses that are asked for. */
export class LineTable {
  private rows: Uint32Array;
  private readonly sequences: Sequence[] = [];
  /** The state of the program's machine between runs. */
  private open: Sequence | undefined;
  private at: number;
  private used = 0;
  private offset = 0;
  private file = 1;
  private line = 1;
  /** A run that failed has left the rows half written. */
  private damage: Error | undefined;

  constructor(private readonly header: LineHeader) {
    this.at = header.program.position;
    this.rows = new Uint32Array(ROW * (64 + (Math.max(0, header.program.remaining) >> 3)));
  }

  rowFor(address: bigint): Row | undefined {
    const holds = ({ start, length }: Sequence): boolean => start <= address && address - start < length;
    if (this.damage) throw this.damage;
    try {
      if (!this.sequences.some(holds)) this.runPast(address);
    } catch (error) {
      throw (this.damage = error as Error);
    }
    const sequence = this.sequences.find(holds);
    if (!sequence) return undefined;
    const { rows } = this;
    const { start, firstRow, endRow } = sequence;
    const offset = Number(address - start);
    const index = partitionPoint((endRow - firstRow) / ROW, (row) => rows[firstRow + row * ROW]! > offset) - 1;
    const at = firstRow + index * ROW;
    return index < 0 ? undefined : { file: rows[at + 1]!, line: rows[at + 2]!, discriminator: rows[at + 3]! };
  }

  /** Runs until a row lies past the address in a sequence that starts at or before it, or to the end. */
  private runPast(address: bigint): void {
    const { program, instructionSize, lineBase, lineRange, argumentCounts } = this.header;
    const { bytes } = program;
    const firstSpecial = argumentCounts.length + 1;
    const goalIn = (sequence: Sequence | undefined): number =>
      sequence && sequence.start <= address ? Number(address - sequence.start) : Infinity;
    let { rows, open, used, offset, file, line, at } = this;
    let goal = goalIn(open);
    let discriminator = 0;

    while (at < bytes.length) {
      const opcode: Opcode = bytes[at++]!;
      if (opcode >= firstSpecial || opcode === Opcode.Copy) {
        if (opcode >= firstSpecial) {
          offset += (((opcode - firstSpecial) / lineRange) | 0) * instructionSize;
          line += lineBase + ((opcode - firstSpecial) % lineRange);
        }
        if (!open) continue;
        // Of several rows for one address, the last describes the instruction.
        if (used > open.firstRow && rows[used - ROW] === offset) used -= ROW;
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
        if (offset > goal) break;
        continue;
      }
      // These two are half of a program, and change nothing that is kept.
      if (opcode === Opcode.NegateStatement) continue;
      if (opcode === Opcode.SetColumn && bytes[at]! < 0x80) {
        at++;
        continue;
      }

      program.position = at;
      if (opcode === Opcode.AdvanceLine) line += program.sleb();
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
          const start = program.word(length - 1);
          if (!open) this.sequences.push((open = { start, length: 0, firstRow: used, endRow: used }));
          offset = Number(start - open.start);
          goal = goalIn(open);
        } else if (extended === Extended.EndSequence) {
          if (open) Object.assign(open, { length: offset, endRow: used });
          open = undefined;
          offset = discriminator = 0;
          file = line = 1;
        }
        program.position = next;
      } else for (let count = argumentCounts[opcode - 1]!; count > 0; count--) program.uleb();
      at = program.position;
    }

    if (open) Object.assign(open, { length: offset, endRow: used });
    Object.assign(this, { rows, open, used, offset, file, line, at });
  }
}
