import { existsSync } from "node:fs";
import { decompressSource, detectCompression } from "../binary/decompress.js";
import { ignoreBadInput, InputError } from "../binary/errors.js";
import { type ByteSource, openFile, readUpTo } from "../binary/source.js";
import type { SourceLocation } from "../incident/model.js";
import { findDebugSection, loadDwarfSections } from "./debug-sections.js";
import { demangle } from "../binary/demangle.js";
import { Dwarf } from "./dwarf/dwarf.js";
import { dwarfSource } from "./dwarf/source.js";
import { buildIdOf, type ElfFile, findSection, isElf, readElf, readNotes, type Section, sectionSource } from "./elf.js";
import { ElfSymbols } from "./elf-symbols.js";
import { notAnObject, WHAT_TO_PASS } from "./wrong-file.js";
import { type Layout, layOut } from "./layout.js";
import { separateDebugPaths } from "./separate-debug.js";

/** A vmlinux or a module. A module's sections have the made-up addresses of its `layout`. */
export interface DebugObject {
  path: string;
  /** The file that was named. It holds the code and data, unless it is itself a separate debug file. */
  image: ElfFile;
  /** The file that holds the symbols and DWARF: the same one, or its separate debug file. */
  elf: ElfFile;
  buildId: string | undefined;
  layout: Layout;
  symbols: ElfSymbols;
  dwarf: Dwarf | undefined;
  /** The line at exactly this address and its inlined calls, innermost first. Throws on corrupt DWARF. */
  sourceAt(address: bigint): SourceLocation[];
  /** Up to `length` bytes as the file holds them, not relocated; fewer at the end of a section. */
  bytesAt(address: bigint, length: number): Buffer | undefined;
  close(): void;
}

async function openUncompressed(path: string): Promise<ByteSource> {
  const file = openFile(path);
  const compression = detectCompression(readUpTo(file, 0, 6));
  if (!compression) return file;
  try {
    return await decompressSource(file, compression);
  } finally {
    file.close();
  }
}

async function openElf(path: string): Promise<ElfFile> {
  const source = await openUncompressed(path);
  try {
    if (!isElf(readUpTo(source, 0, 4))) throw notAnObject(source);
    const elf = readElf(source);
    if (elf.type === "core")
      throw new InputError(`${path}: is a crash dump, which \`oopsctl vmcore\` reads; ${WHAT_TO_PASS}`);
    return elf;
  } catch (error) {
    source.close();
    throw error;
  }
}

function hasDwarf(elf: ElfFile): boolean {
  return Boolean(findDebugSection(elf, "info") && findDebugSection(elf, "line"));
}

async function findSeparateDebug(image: ElfFile, buildId: string | undefined): Promise<ElfFile | undefined> {
  const code = (elf: ElfFile): number | undefined => elf.sections.find(({ name }) => name === ".text")?.size;
  for (const path of separateDebugPaths(image, buildId).filter((candidate) => existsSync(candidate))) {
    const elf = await openElf(path).catch(ignoreBadInput);
    if (elf && hasDwarf(elf) && buildIdOf(readNotes(elf)) === buildId && code(elf) === code(image)) return elf;
    elf?.source.close();
  }
  return undefined;
}

/** The section of `image` that holds the bytes of a section of `elf`. */
export function storedSection(
  { image, elf }: Pick<DebugObject, "image" | "elf">,
  section: Section,
): Section | undefined {
  const stored = image === elf ? section : findSection(image, section.name);
  return stored?.type === "nobits" ? undefined : stored;
}

async function assemble(path: string, image: ElfFile, elf: ElfFile, buildId: string | undefined): Promise<DebugObject> {
  const table = elf.sections.find(({ type }) => type === "symtab");
  if (!table) throw new InputError(`${path}: is stripped, and has no symbols or debug info; ${WHAT_TO_PASS}`);
  const layout = layOut(elf);
  const symbols = new ElfSymbols(elf, layout, table);
  const dwarf = hasDwarf(elf) ? new Dwarf(await loadDwarfSections(elf, symbols), elf.littleEndian) : undefined;
  return {
    path,
    image,
    elf,
    buildId,
    layout,
    symbols,
    dwarf,
    sourceAt(address) {
      const symbolName = (): string | undefined => {
        const symbol = symbols.at(address).find((entry) => entry.size === 0 || address - entry.address < entry.size);
        return symbol && demangle(symbol.name);
      };
      return dwarf && layout.sectionAt(address) ? dwarfSource(dwarf, address, symbolName) : [];
    },
    bytesAt(address, length) {
      const section = layout.sectionAt(address);
      const stored = section && storedSection({ image, elf }, section);
      return stored && readUpTo(sectionSource(image, stored), Number(address - layout.addressOf(section)), length);
    },
    close() {
      for (const source of [image.source, elf.source, ...Object.values(dwarf?.sections ?? {})]) source.close();
    },
  };
}

/** Opens a vmlinux or module, compressed or not, with its separate debug file if it has one. */
export async function openObject(path: string): Promise<DebugObject> {
  const image = await openElf(path);
  let elf = image;
  try {
    const buildId = buildIdOf(readNotes(image));
    if (!hasDwarf(image)) elf = (await findSeparateDebug(image, buildId)) ?? image;
    return await assemble(path, image, elf, buildId);
  } catch (error) {
    image.source.close();
    elf.source.close();
    throw error;
  }
}
