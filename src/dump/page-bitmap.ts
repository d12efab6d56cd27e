import { type ByteSource, readUpTo } from "../binary/source.js";

const CHUNK_BYTES = 4096;
const CHUNK_BITS = 8 * CHUNK_BYTES;
const CHUNK_WORDS = CHUNK_BYTES / 4;
const MAX_CACHED_CHUNKS = 1024;

function countBits(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

interface Chunk {
  bytes: Buffer;
  /** The number of set bits before each 32-bit word, and last the number in all. */
  ranks: Uint16Array;
}

/** A bit for each page, read in chunks, and only as far as it is needed. */
export class PageBitmap {
  private readonly chunks = new Map<number, Chunk>();
  /** The number of set bits before each chunk. */
  private readonly ranks = [0];

  constructor(private readonly source: ByteSource) {}

  get length(): number {
    return 8 * this.source.size;
  }

  has(page: number): boolean {
    if (page >= this.length) return false;
    const bit = page % CHUNK_BITS;
    return (this.chunk(Math.floor(page / CHUNK_BITS)).bytes[bit >> 3]! & (1 << (bit & 7))) !== 0;
  }

  /** How many of the pages before this one are set. */
  rank(page: number): number {
    const end = Math.min(page, this.length);
    const index = Math.floor(end / CHUNK_BITS);
    for (let known = this.ranks.length - 1; known < index; known++) {
      this.ranks.push(this.ranks[known]! + this.chunk(known).ranks[CHUNK_WORDS]!);
    }
    const { bytes, ranks } = this.chunk(index);
    const bit = end % CHUNK_BITS;
    return this.ranks[index]! + ranks[bit >> 5]! + countBits(bytes.readInt32LE((bit >> 5) * 4) & ~(-1 << (bit & 31)));
  }

  private chunk(index: number): Chunk {
    const cached = this.chunks.get(index);
    if (cached) return cached;
    const bytes = Buffer.alloc(CHUNK_BYTES);
    bytes.set(readUpTo(this.source, index * CHUNK_BYTES, CHUNK_BYTES));
    const words = new Int32Array(bytes.buffer);
    const ranks = new Uint16Array(CHUNK_WORDS + 1);
    for (let at = 0; at < CHUNK_WORDS; at++) ranks[at + 1] = ranks[at]! + countBits(words[at]!);
    if (this.chunks.size === MAX_CACHED_CHUNKS) this.chunks.clear();
    this.chunks.set(index, { bytes, ranks });
    return { bytes, ranks };
  }
}
