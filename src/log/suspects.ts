// One pass over raw bytes that finds the line ends, and the few lines that could hold a needle once decoded.
import { LF } from "./lines.js";

const TABLE_BITS = 16;
const MULTIPLIER = 0x9e3779b1 | 0;
/** Wherever it starts, a needle this long covers three bytes or more of some aligned word. */
const MIN_HASHED_LENGTH = 5;
const [TAB, CR, SPACE, EQUALS, NO_BREAK_SPACE, BOM_START] = [9, 13, 32, 61, 0xa0, 0xef];
/** An escape can hide a needle. A quotation under other prefixes can be wrapped. */
const ESCAPE = Buffer.from("\\");
const QUOTE_MARK = Buffer.from("> ");

/** What may stand between the two halves of a wrapped needle. */
export const FILLER = /[ \t\r>#|]/g;
const IS_FILLER = Uint8Array.from({ length: 256 }, (_, byte) =>
  String.fromCharCode(byte).replace(FILLER, "") ? 0 : 1,
);

const slotOf = (word: number): number => Math.imul(word, MULTIPLIER) >>> (32 - TABLE_BITS);

interface Placed {
  needle: Buffer;
  /** Where the word stands in the needle; -1 for just before it. */
  offset: number;
}

export class Suspects {
  /** The offset of each LF. */
  ends = new Int32Array(0);
  count = 0;
  /** One for each line that needs a closer look. */
  flags = new Uint8Array(0);

  #hits = new Uint8Array(1 << TABLE_BITS);
  #placed: Placed[] = [];
  #short: Buffer[] = [ESCAPE];
  /** By the last byte of a line and the first of the next: the halves of needles that meet there. */
  #seams = new Uint8Array(1 << 16);
  #halves = new Map<number, [Buffer, number][]>();

  constructor(needles: readonly string[]) {
    for (const text of needles) {
      const needle = Buffer.from(text);
      if (needle.length < MIN_HASHED_LENGTH) this.#short.push(needle);
      else this.#addWords(needle);
      const squeezed = Buffer.from(text.replace(FILLER, ""));
      for (let at = 1; at < squeezed.length; at++) {
        const pair = squeezed.readUInt16BE(at - 1);
        this.#seams[pair] = 1;
        this.#halves.set(pair, [...(this.#halves.get(pair) ?? []), [squeezed, at]]);
      }
    }
  }

  /** `bytes` is aligned, ends in LF at `length`, and goes on with spaces to the end of that word. */
  scan(bytes: Buffer, length: number): void {
    if (this.ends.length <= length) {
      this.ends = new Int32Array(2 * length);
      this.flags = new Uint8Array(2 * length);
    }
    this.flags.fill(0, 0, this.count + 2);
    this.count = this.#scanWords(bytes, new Int32Array(bytes.buffer, bytes.byteOffset, (length + 3) >> 2));
    this.#scanSeams(bytes);
    const lines = bytes.subarray(0, length);
    for (const needle of this.#short) this.#flagAll(lines, needle, () => true);
    this.#flagAll(lines, QUOTE_MARK, (at) => lines[at - 1] === SPACE);
  }

  /** One word for each of the four alignments. The last four letters are rarer than the first. */
  #addWords(needle: Buffer): void {
    const word = Buffer.alloc(4);
    const view = new Int32Array(word.buffer, word.byteOffset, 1);
    const first = needle.length >= 7 ? rarestWindow(needle) : needle.length - 6;
    for (let offset = first; offset < first + 4; offset++) {
      const open = offset < 0 ? 0 : offset + 4 > needle.length ? 3 : -1;
      for (let index = 0; index < 4; index++) word[index] = needle[offset + index] ?? 0;
      for (let byte = 0; byte < (open < 0 ? 1 : 256); byte++) {
        if (open >= 0) word[open] = byte;
        this.#hits[slotOf(view[0]!)] = 1;
      }
      this.#placed.push({ needle, offset });
    }
  }

  #scanWords(bytes: Buffer, words: Int32Array): number {
    const { ends, flags } = this;
    const hits = this.#hits;
    let count = 0;
    for (let index = 0; index < words.length; index++) {
      const word = words[index]!;
      // The top bit of each byte that is a control or is not ASCII
      const unusual = ((word - 0x20202020) | word) & 0x80808080;
      const hit = hits[Math.imul(word, MULTIPLIER) >>> (32 - TABLE_BITS)]!;
      if ((unusual | hit) === 0) continue;
      const start = index << 2;
      if (hit !== 0 && this.#holdsNeedle(bytes, start)) flags[bytes[start] === LF ? count + 1 : count] = 1;
      if (unusual === 0) continue;
      for (let at = start; at < start + 4; at++) {
        const byte = bytes[at]!;
        if (byte === LF) ends[count++] = at;
        else if (
          byte < SPACE
            ? byte !== TAB && (byte !== CR || bytes[at + 1] !== LF)
            : byte === NO_BREAK_SPACE || byte === BOM_START
        ) {
          flags[count] = 1;
        }
      }
    }
    return count;
  }

  #holdsNeedle(bytes: Buffer, start: number): boolean {
    for (const { needle, offset } of this.#placed) {
      let index = 0;
      while (index < needle.length && bytes[start - offset + index] === needle[index]) index++;
      if (index === needle.length) return true;
    }
    return false;
  }

  #scanSeams(bytes: Buffer): void {
    const { ends, flags, count } = this;
    const seams = this.#seams;
    for (let line = 0; line < count - 1; line++) {
      let before = ends[line]! - 1;
      let after = before + 2;
      while (before > 0 && IS_FILLER[bytes[before]!]) before--;
      while (IS_FILLER[bytes[after]!]) after++;
      const last = bytes[before] ?? LF;
      const pair = (last << 8) | bytes[after]!;
      if (last === EQUALS || (seams[pair] && this.#spans(bytes, before, after, pair))) flags[line] = 1;
    }
  }

  #spans(bytes: Buffer, before: number, after: number, pair: number): boolean {
    const matches = (needle: Buffer, index: number, at: number, step: number): boolean => {
      for (; index >= 0 && index < needle.length; index += step, at += step) {
        while (IS_FILLER[bytes[at]!]) at += step;
        if (bytes[at] !== needle[index]) return false;
      }
      return true;
    };
    return this.#halves
      .get(pair)!
      .some(([needle, at]) => matches(needle, at, after, 1) && matches(needle, at - 1, before, -1));
  }

  #flagAll(bytes: Buffer, needle: Buffer, counts: (at: number) => boolean): void {
    for (let at = bytes.indexOf(needle), line = 0; at >= 0; at = bytes.indexOf(needle, at + 1)) {
      if (!counts(at)) continue;
      while (this.ends[line]! < at) line++;
      this.flags[line] = 1;
      at = this.ends[line]!;
    }
  }
}

/** The seven bytes of a needle that least resemble ordinary lower-case text. */
function rarestWindow(needle: Buffer): number {
  const rarity = (start: number): number =>
    needle
      .toString("latin1", start, start + 7)
      .replace(/[ etaoinr]/g, "")
      .replace(/[^a-z]/g, "..").length;
  let best = 0;
  for (let start = 1; start + 7 <= needle.length; start++) if (rarity(start) > rarity(best)) best = start;
  return best;
}
