import { Cursor } from "../binary/cursor.js";
import { type ByteSource, readUpTo } from "../binary/source.js";
import { type ElfFile, type Section, sectionSource } from "./elf.js";

interface Relocation {
  /** In the section that it changes. */
  offset: number;
  type: number;
  symbol: number;
  /** Absent where the bytes being changed hold it. */
  addend: number | undefined;
}

export interface RelocationTable {
  /** The relocations whose offset is in [start, end), in the table's order. */
  between(start: number, end: number): Relocation[];
}

const ENTRIES_PER_BLOCK = 512;
const BLOCKS_PER_READ = 64;

/** A driver's tables can run to hundreds of megabytes, so only the span of each block of entries is kept. */
export function relocationsOf(elf: ElfFile, target: Section): RelocationTable | undefined {
  const section = elf.sections.find(({ type, info }) => (type === "rela" || type === "rel") && info === target.index);
  if (elf.type !== "rel" || !section) return undefined;
  const { wordSize, littleEndian } = elf;
  const source = sectionSource(elf, section);
  const entrySize = wordSize * (section.type === "rela" ? 3 : 2);
  const blockSize = entrySize * ENTRIES_PER_BLOCK;
  const spans = blockSpans(source, littleEndian, wordSize, entrySize);

  function readEntry(cursor: Cursor, offset: number): Relocation {
    let symbol: number;
    let type: number;
    if (wordSize === 4) {
      const info = cursor.u32();
      [symbol, type] = [info >>> 8, info & 0xff];
    } else if (elf.arch === "mips") {
      // 64-bit MIPS has a symbol and four single bytes, whatever the byte order.
      symbol = cursor.u32();
      type = cursor.take(4)[3]!;
    } else {
      const [first, second] = [cursor.u32(), cursor.u32()];
      [symbol, type] = littleEndian ? [second, first] : [first, second];
    }
    if (entrySize === 2 * wordSize) return { offset, type, symbol, addend: undefined };
    // No real addend needs more than its low 32 bits.
    if (wordSize === 8 && !littleEndian) cursor.skip(4);
    return { offset, type, symbol, addend: cursor.i32() };
  }

  return {
    between(start, end) {
      const found: Relocation[] = [];
      spans.forEach(([lowest, highest], block) => {
        if (highest < start || lowest >= end) return;
        const cursor = new Cursor(readUpTo(source, block * blockSize, blockSize), littleEndian, source.name);
        for (let at = 0; at + entrySize <= cursor.bytes.length; at += entrySize) {
          cursor.position = at;
          const offset = cursor.unsigned(wordSize);
          if (offset >= start && offset < end) found.push(readEntry(cursor, offset));
        }
      });
      return found;
    },
  };
}

function blockSpans(
  source: ByteSource,
  littleEndian: boolean,
  wordSize: number,
  entrySize: number,
): [number, number][] {
  const blockSize = entrySize * ENTRIES_PER_BLOCK;
  const spans: [number, number][] = [];
  for (let start = 0; start < source.size; start += blockSize * BLOCKS_PER_READ) {
    const cursor = new Cursor(readUpTo(source, start, blockSize * BLOCKS_PER_READ), littleEndian, source.name);
    for (let block = 0; block < cursor.bytes.length; block += blockSize) {
      let lowest = Infinity;
      let highest = -1;
      for (let at = block; at + entrySize <= Math.min(block + blockSize, cursor.bytes.length); at += entrySize) {
        cursor.position = at;
        const offset = cursor.unsigned(wordSize);
        if (offset < lowest) lowest = offset;
        if (offset > highest) highest = offset;
      }
      spans.push([lowest, highest]);
    }
  }
  return spans;
}
