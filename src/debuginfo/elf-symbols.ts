import { stringAt, viewOf } from "../binary/cursor.js";
import { type ElfFile, readSection, type Section, SHF_ALLOC, SHF_EXECINSTR } from "./elf.js";
import type { Layout } from "./layout.js";
import { byKallsymsOrder, isListed, type SymbolEntry, type SymbolTable } from "./symbols.js";

const STT_OBJECT = 1;
const STT_FUNC = 2;
const SHN_LORESERVE = 0xff00;
const SHN_XINDEX = 0xffff;
const SHT_SYMTAB_SHNDX = 18;
const BINDINGS = ["local", "global", "weak"] as const;

const NAME_BITS = 16;
const BYTES_PER_BUCKET = 256;

/** The bytes of a little-endian word that come before its first NUL. */
function beforeNul(word: number): number {
  const nul = (word - 0x01010101) & ~word & 0x80808080;
  return nul === 0 ? word : word & (((nul & -nul) >>> 7) - 1);
}

/** Hashes the first eight bytes of a name, a word at a time: enough to tell most names apart, and quick. */
function hashName(names: DataView, start: number): number {
  const first = beforeNul(names.getInt32(start, true));
  const second = first >>> 24 === 0 ? 0 : beforeNul(names.getInt32(start + 4, true));
  return Math.imul(first + Math.imul(second, 31), 0x9e3779b1) >>> (32 - NAME_BITS);
}

/** So that a short name can be hashed. */
function padded(bytes: Buffer): DataView {
  return viewOf(Buffer.concat([bytes], bytes.length + 8));
}

/** Linked lists of symbol numbers, which 0 ends. */
interface Chains {
  heads: Int32Array;
  next: Int32Array;
}

/** A symbol table read where it lies: a kernel has 200,000 symbols, and a trace needs thirty. */
export class ElfSymbols implements SymbolTable {
  readonly count: number;
  private readonly view: DataView;
  private readonly names: Buffer;
  private readonly wideIndexes: Buffer | undefined;
  private readonly entrySize: number;
  /** Offsets in an entry. Of a value or size, the low 32 bits. */
  private readonly fields: { info: number; section: number; value: number; size: number };
  private byName: Chains | undefined;
  private readonly bySection = new Map<Section, Int32Array>();
  private nextInSection: Int32Array | undefined;

  constructor(
    private readonly elf: ElfFile,
    private readonly layout: Layout,
    table: Section,
  ) {
    const entries = readSection(elf, table);
    const strings = elf.sections[table.link];
    const wide = elf.sections.find(({ type }) => type === SHT_SYMTAB_SHNDX || type === "symtab_shndx");
    const low = elf.littleEndian ? 0 : 4;
    this.view = viewOf(entries);
    this.names = strings ? readSection(elf, strings) : Buffer.alloc(0);
    this.entrySize = elf.wordSize === 8 ? 24 : 16;
    this.count = Math.floor(entries.length / this.entrySize);
    this.wideIndexes = wide && wide.size >= 4 * this.count ? readSection(elf, wide) : undefined;
    this.fields =
      elf.wordSize === 8
        ? { info: 4, section: 6, value: 8 + low, size: 16 + low }
        : { info: 12, section: 14, value: 4, size: 8 };
  }

  private u32(index: number, field: number): number {
    return this.view.getUint32(index * this.entrySize + field, this.elf.littleEndian);
  }

  private info(index: number): number {
    return this.view.getUint8(index * this.entrySize + this.fields.info);
  }

  private sectionIndex(index: number): number {
    const { littleEndian } = this.elf;
    const section = this.view.getUint16(index * this.entrySize + this.fields.section, littleEndian);
    if (section < SHN_LORESERVE) return section;
    if (section !== SHN_XINDEX || !this.wideIndexes) return 0;
    return littleEndian ? this.wideIndexes.readUInt32LE(4 * index) : this.wideIndexes.readUInt32BE(4 * index);
  }

  /** Bit 0 of an arm function marks Thumb code. */
  private thumbBit(index: number): number {
    return this.elf.arch === "arm" && (this.info(index) & 0xf) === STT_FUNC
      ? this.u32(index, this.fields.value) & 1
      : 0;
  }

  private offsetIn(index: number, sectionStart: number): number {
    // Signed, since V8 boxes a number past 2^31 until it has compiled the loop.
    const value = this.view.getInt32(index * this.entrySize + this.fields.value, this.elf.littleEndian);
    return (value - this.thumbBit(index) - sectionStart) >>> 0;
  }

  private valueOfStart(section: Section): number {
    return this.elf.type === "rel" ? 0 : Number(BigInt.asIntN(32, section.address));
  }

  nameOf(index: number): string {
    return index < this.count ? stringAt(this.names, this.u32(index, 0)) : "";
  }

  /** What a relocation against the symbol adds; `undefined` for one that another object defines. */
  relocationValue(index: number): number | undefined {
    const section = index < this.count ? this.sectionIndex(index) : 0;
    if (section === 0 || section >= this.elf.sections.length) return undefined;
    return Number(this.layout.addressOf(this.elf.sections[section]!)) + this.u32(index, this.fields.value);
  }

  private entry(index: number): SymbolEntry | undefined {
    const { elf } = this;
    const section = elf.sections[this.sectionIndex(index)];
    const type = this.info(index) & 0xf;
    const name = this.nameOf(index);
    if (!section || !(section.flags & SHF_ALLOC) || type > STT_FUNC || !isListed(name)) return undefined;
    const value =
      elf.wordSize === 8
        ? this.view.getBigUint64(index * this.entrySize + 8, elf.littleEndian)
        : BigInt(this.offsetIn(index, 0));
    return {
      name,
      address: elf.type === "rel" ? this.layout.addressOf(section) + value : value,
      size: this.u32(index, this.fields.size),
      kind: type === STT_FUNC ? "function" : type === STT_OBJECT ? "data" : "label",
      binding: BINDINGS[this.info(index) >> 4] ?? "global",
      inCode: (section.flags & SHF_EXECINSTR) !== 0,
    };
  }

  private indexNames(): Chains {
    const { view, entrySize, count } = this;
    const { littleEndian } = this.elf;
    const names = viewOf(this.names);
    const lastWhole = names.byteLength - 8;
    const heads = new Int32Array(1 << NAME_BITS);
    const next = new Int32Array(count);
    for (let index = count - 1; index > 0; index--) {
      const start = view.getUint32(index * entrySize, littleEndian);
      const bucket = start <= lastWhole ? hashName(names, start) : hashName(padded(this.names.subarray(start)), 0);
      next[index] = heads[bucket]!;
      heads[bucket] = index;
    }
    return { heads, next };
  }

  named(name: string): SymbolEntry[] {
    const { heads, next } = (this.byName ??= this.indexNames());
    const wanted = Buffer.from(`${name}\0`);
    const found: SymbolEntry[] = [];
    for (let index = heads[hashName(padded(wanted), 0)]!; index !== 0; index = next[index]!) {
      const start = this.u32(index, 0);
      let at = wanted.length - 1;
      while (at >= 0 && this.names[start + at] === wanted[at]) at--;
      const entry = at < 0 ? this.entry(index) : undefined;
      if (entry) found.push(entry);
    }
    return found;
  }

  private bucketWidth(section: Section): number {
    return Math.max(BYTES_PER_BUCKET, Math.ceil(section.size / this.count));
  }

  private indexSection(section: Section, next: Int32Array): Int32Array {
    const width = this.bucketWidth(section);
    const start = this.valueOfStart(section);
    const heads = new Int32Array(Math.floor(section.size / width) + 1);
    const { view, entrySize } = this;
    const { section: sectionAt, value: valueAt } = this.fields;
    const { littleEndian, arch } = this.elf;
    const { index: wanted, size } = section;
    const thumb = arch === "arm";
    for (let index = this.count - 1; index > 0; index--) {
      const short = view.getUint16(index * entrySize + sectionAt, littleEndian);
      if ((short === SHN_XINDEX ? this.sectionIndex(index) : short) !== wanted) continue;
      const offset = thumb
        ? this.offsetIn(index, start)
        : (view.getInt32(index * entrySize + valueAt, littleEndian) - start) >>> 0;
      if (offset > size) continue;
      const bucket = (offset / width) >>> 0;
      next[index] = heads[bucket]!;
      heads[bucket] = index;
    }
    this.bySection.set(section, heads);
    return heads;
  }

  /** The nearest symbols at or below the address (-1), or above it (1). */
  private nearest(address: bigint, direction: 1 | -1): SymbolEntry[] {
    const section = this.layout.sectionAt(address);
    if (!section) return [];
    const next = (this.nextInSection ??= new Int32Array(this.count));
    const heads = this.bySection.get(section) ?? this.indexSection(section, next);
    const start = this.valueOfStart(section);
    const from = Number(address - this.layout.addressOf(section)) + (direction > 0 ? 1 : 0);
    let found: SymbolEntry[] = [];
    let best = Infinity;
    for (let bucket = Math.floor(from / this.bucketWidth(section)); bucket >= 0 && bucket < heads.length;) {
      for (let index = heads[bucket]!; index !== 0; index = next[index]!) {
        const distance = (this.offsetIn(index, start) - from) * direction;
        const entry = distance >= 0 && distance <= best ? this.entry(index) : undefined;
        if (!entry) continue;
        if (distance < best) found = [];
        found.push(entry);
        best = distance;
      }
      if (found.length > 0) break;
      bucket += direction;
    }
    // A module's loader keeps the table's order; kallsyms sorts.
    return this.elf.type === "rel" ? found : found.sort(byKallsymsOrder);
  }

  at(address: bigint): SymbolEntry[] {
    return this.nearest(address, -1);
  }

  after(address: bigint): SymbolEntry[] {
    return this.nearest(address, 1);
  }
}
