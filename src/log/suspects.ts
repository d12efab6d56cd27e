// One pass over raw bytes that finds the line ends, and the few lines that could hold a needle once decoded.
import { LF } from "./lines.js";

/** Wherever it starts, a needle this long covers three bytes or more of some aligned word. */
const MIN_HASHED_LENGTH = 5;
/** Bytes are read this many at a time. */
export const PADDING = 16;
const TAB = 9;
const CR = 13;
const SPACE = 32;
const EQUALS = 61;
const NO_BREAK_SPACE = 0xa0;
const BOM_START = 0xef;
/** An escape can hide a needle, and a quotation under other prefixes can be wrapped. */
const ALWAYS_SUSPECT = ["\\", " > "];

const setOf = (characters: string): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(characters.includes(String.fromCharCode(byte))));
const IS_BLANK = setOf(" \t\r");
const IS_QUOTING = setOf(" \t>#|");

function slotOf(word: number): number {
  return Math.imul(word, 0x9e3779b1 | 0) >>> 16;
}

/** Nonzero if a byte of the word is a control or is not ASCII. */
function unusual(word: number): number {
  return (((word - 0x20202020) | 0) | word) & (0x80808080 | 0);
}

/** The hot loop: lists each word that is unusual or may be a needle's. Four at a time is twice as fast. */
function findWords(words: Int32Array, slots: Uint16Array, found: Int32Array): number {
  const length = words.length;
  let count = 0;
  for (let index = 0; index < length; index += 4) {
    const a = words[index]!;
    const b = words[index + 1]!;
    const c = words[index + 2]!;
    const d = words[index + 3]!;
    if ((unusual(a) | slots[slotOf(a)]!) !== 0) found[count++] = index;
    if ((unusual(b) | slots[slotOf(b)]!) !== 0) found[count++] = index + 1;
    if ((unusual(c) | slots[slotOf(c)]!) !== 0) found[count++] = index + 2;
    if ((unusual(d) | slots[slotOf(d)]!) !== 0) found[count++] = index + 3;
  }
  return count;
}

/** Wrapping adds and removes spaces, so needles are compared without them. */
export const squeeze = (text: string): string => text.replace(/[ \t\r]/g, "");

/** A guess at how often a log holds a byte. */
function commonness(byte: number | undefined): number {
  if (byte === undefined) return 6;
  const character = String.fromCharCode(byte);
  return [/[^\w :.,[\]()=/-]/, /[A-Z]/, /[^ 0-9etaoinr[\]:.]/, /[^ 0]/, /./].findIndex((kind) => kind.test(character));
}

const leastBy = <Item>(items: Item[], cost: (item: Item) => number): Item =>
  items.map((item) => ({ item, cost: cost(item) })).sort((a, b) => a.cost - b.cost)[0]!.item;

/** A needle, and a place in it. */
interface Placed {
  needle: Buffer;
  offset: number;
}

function standsAt(bytes: Buffer, at: number, { needle, offset }: Placed): boolean {
  for (let index = 0; index < needle.length; index++) if (bytes[at - offset + index] !== needle[index]) return false;
  return true;
}

/** Compares from `index` to one end of the needle, passing over blanks. */
function runsOn(bytes: Buffer, at: number, needle: Buffer, index: number, step: number): boolean {
  for (; index >= 0 && index < needle.length; index += step, at += step) {
    while (IS_BLANK[bytes[at]!]) at += step;
    if (bytes[at] !== needle[index]) return false;
  }
  return true;
}

/** Lists of needles under 16-bit keys. */
class NeedleTable {
  readonly slots = new Uint16Array(1 << 16);
  readonly lists: Placed[][] = [[]];

  add(key: number, placed: Placed): void {
    this.slots[key] ||= this.lists.push([]) - 1;
    this.lists[this.slots[key]]!.push(placed);
  }
}

export class Suspects {
  /** The offset of each LF. */
  ends = new Int32Array(0);
  count = 0;
  /** One for each line that needs a closer look. */
  flags = new Uint8Array(0);

  #found = new Int32Array(0);
  /** By the hash of an aligned word. An offset of -1 is a word that starts just before the needle. */
  #words = new NeedleTable();
  /** By the last byte of a line and the first of the next. */
  #seams = new NeedleTable();
  /** Each is searched for from its rarest byte on. */
  #short: Placed[] = [];

  constructor(needles: readonly string[]) {
    for (const text of [...needles, ...ALWAYS_SUSPECT]) {
      const needle = Buffer.from(text);
      if (needle.length >= MIN_HASHED_LENGTH) this.#addWords(needle);
      else this.#short.push({ needle, offset: leastBy([...needle.keys()], (at) => commonness(needle[at])) });
      const squeezed = Buffer.from(squeeze(text));
      for (let offset = 1; offset < squeezed.length; offset++) {
        this.#seams.add(squeezed.readUInt16BE(offset - 1), { needle: squeezed, offset });
      }
    }
  }

  /** `bytes` is aligned, ends in LF at `length`, and goes on with `PADDING` spaces. */
  scan(bytes: Buffer, length: number): void {
    if (this.ends.length <= length) {
      this.#found = new Int32Array(length + PADDING);
      this.ends = new Int32Array(2 * length);
      this.flags = new Uint8Array(2 * length);
    }
    this.flags.fill(0, 0, this.count + 2);
    this.count = this.#scanWords(bytes, new Int32Array(bytes.buffer, bytes.byteOffset, Math.ceil(length / PADDING) * 4));
    this.#scanSeams(bytes);
    for (const placed of this.#short) this.#scanShort(bytes.subarray(0, length), placed);
  }

  /** For each of the four alignments, the needle's rarest word. A byte outside the needle may be any. */
  #addWords(needle: Buffer): void {
    const word = new Uint8Array(4);
    const view = new Int32Array(word.buffer);
    const costs = [-1, ...needle.keys(), needle.length].map((at) => commonness(needle[at]));
    const offsets = [-1, ...needle.keys()].filter((offset) => offset + 3 <= needle.length);
    for (let alignment = 0; alignment < 4; alignment++) {
      const offset = leastBy(
        offsets.filter((at) => (at & 3) === alignment),
        (at) => costs.slice(at + 1, at + 5).reduce((sum, cost) => sum + cost),
      );
      const open = offset < 0 ? 0 : offset + 4 > needle.length ? 3 : -1;
      const placed = { needle, offset };
      for (let index = 0; index < 4; index++) word[index] = needle[offset + index] ?? 0;
      for (let byte = 0; byte < (open < 0 ? 1 : 256); byte++) {
        if (open >= 0) word[open] = byte;
        this.#words.add(slotOf(view[0]!), placed);
      }
    }
  }

  #scanWords(bytes: Buffer, words: Int32Array): number {
    const { ends, flags } = this;
    const { slots, lists } = this.#words;
    const found = this.#found;
    const total = findWords(words, slots, found);
    let count = 0;
    for (let index = 0; index < total; index++) {
      const start = found[index]! << 2;
      const list = lists[slots[slotOf(words[start >> 2]!)]!]!;
      for (let each = 0; each < list.length; each++) {
        if (standsAt(bytes, start, list[each]!)) flags[bytes[start] === LF ? count + 1 : count] = 1;
      }
      for (let at = start; at < start + 4; at++) {
        const byte = bytes[at]!;
        if (byte === LF) ends[count++] = at;
        else if (byte < SPACE) flags[count]! |= Number(byte !== TAB && (byte !== CR || bytes[at + 1] !== LF));
        else if (byte === NO_BREAK_SPACE || byte === BOM_START) flags[count] = 1;
      }
    }
    return count;
  }

  #scanSeams(bytes: Buffer): void {
    const { ends, flags, count } = this;
    for (let line = 0; line < count - 1; line++) {
      let before = ends[line]! - 1;
      let after = before + 2;
      if (before < 0) continue;
      while (before > 0 && IS_BLANK[bytes[before]!]) before--;
      if (bytes[before] === EQUALS) flags[line] = 1;
      // A quote mark may also be the needle's own next byte.
      for (; ; after++) {
        if (this.#spans(bytes, before, after)) flags[line] = 1;
        if (!IS_QUOTING[bytes[after]!]) break;
      }
    }
  }

  #spans(bytes: Buffer, before: number, after: number): boolean {
    const slot = this.#seams.slots[(bytes[before]! << 8) | bytes[after]!]!;
    if (slot === 0) return false;
    for (const { needle, offset } of this.#seams.lists[slot]!) {
      if (runsOn(bytes, before, needle, offset - 1, -1) && runsOn(bytes, after, needle, offset, 1)) return true;
    }
    return false;
  }

  #scanShort(bytes: Buffer, placed: Placed): void {
    const tail = placed.needle.subarray(placed.offset);
    for (let at = bytes.indexOf(tail), line = 0; at >= 0; at = bytes.indexOf(tail, at + 1)) {
      if (!standsAt(bytes, at, placed)) continue;
      while (this.ends[line]! < at) line++;
      this.flags[line] = 1;
      at = this.ends[line]!;
    }
  }
}
