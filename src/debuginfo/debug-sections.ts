import { Cursor } from "../binary/cursor.js";
import { decompressSource, MAX_DECOMPRESSED } from "../binary/decompress.js";
import { CorruptError } from "../binary/errors.js";
import { type ByteSource, memorySource, pagedSource, sliceSource } from "../binary/source.js";
import { type DwarfSections, SECTION_NAMES } from "./dwarf/sections.js";
import { type ElfFile, findSection, type Section, sectionSource, SHF_COMPRESSED } from "./elf.js";
import type { ElfSymbols } from "./elf-symbols.js";
import { relocatedSource } from "./relocate.js";
import { relocationsOf } from "./relocations.js";

const FORMATS = { 1: "zlib", 2: "zstd" } as const;

export function findDebugSection(elf: ElfFile, name: string): Section | undefined {
  return findSection(elf, `.debug_${name}`) ?? findSection(elf, `.zdebug_${name}`);
}

async function uncompressed(elf: ElfFile, section: Section): Promise<ByteSource> {
  const stored = sectionSource(elf, section);
  const gnuStyle = section.name.startsWith(".zdebug");
  if (!gnuStyle && !(section.flags & SHF_COMPRESSED)) return stored;

  const headerSize = gnuStyle ? 12 : 3 * elf.wordSize;
  const header = new Cursor(stored.read(0, headerSize), elf.littleEndian && !gnuStyle, stored.name);
  const format = gnuStyle ? "zlib" : FORMATS[header.u32() as 1 | 2];
  if (!format) throw new CorruptError(`${stored.name}: is compressed in an unknown way`);
  header.position = gnuStyle ? 4 : elf.wordSize;
  const size = Math.min(header.unsigned(gnuStyle ? 8 : elf.wordSize), MAX_DECOMPRESSED);
  return decompressSource(sliceSource(stored, stored.name, headerSize, stored.size - headerSize), format, size);
}

/** Puts off the scan of a relocation table until its section is read. */
function relocatedOnDemand(raw: ByteSource, elf: ElfFile, section: Section, symbols: ElfSymbols): ByteSource {
  let source: ByteSource | undefined;
  return {
    ...raw,
    read(offset, length) {
      if (!source) {
        const table = relocationsOf(elf, section);
        source = table ? relocatedSource(raw, elf, table, symbols) : raw;
      }
      return source.read(offset, length);
    },
  };
}

/** The DWARF sections as their readers want them: decompressed, relocated, and empty where absent. */
export async function loadDwarfSections(elf: ElfFile, symbols: ElfSymbols): Promise<DwarfSections> {
  const loaded = await Promise.all(
    SECTION_NAMES.map(async (name) => {
      const section = findDebugSection(elf, name);
      if (!section) return [name, memorySource(`${elf.source.name} (.debug_${name})`, Buffer.alloc(0))];
      const source = await uncompressed(elf, section);
      return [name, pagedSource(elf.type === "rel" ? relocatedOnDemand(source, elf, section, symbols) : source)];
    }),
  );
  return Object.fromEntries(loaded) as DwarfSections;
}
