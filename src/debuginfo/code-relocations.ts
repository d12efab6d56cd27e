import { memo } from "../binary/memo.js";
import type { ElfFile, Section } from "./elf.js";
import { storedSection, type DebugObject } from "./object.js";
import { relocationsOf, type RelocationTable } from "./relocations.js";

/** A place in a module's code that the loader fills in. */
interface CodeRelocation {
  address: bigint;
  /** The symbol plus the addend, where the module itself defines the symbol. */
  target?: bigint;
  symbol: string;
  addend: number;
}

const tables = memo<ElfFile, Section, RelocationTable | undefined>(1024);

/** The relocations in a part of one section. A vmlinux has none. */
export function relocationsAt(object: DebugObject, address: bigint, length: number): CodeRelocation[] {
  const { layout, image, elf, symbols } = object;
  const section = layout.sectionAt(address);
  const stored = section && storedSection(object, section);
  if (!stored) return [];
  const base = layout.addressOf(section);
  const start = Number(address - base);
  const table = tables(image, stored, () => relocationsOf(image, stored));
  return (table?.between(start, start + length) ?? []).map(({ offset, symbol, addend = 0 }) => {
    // A separate debug file numbers its symbols in its own way.
    const value = image === elf ? symbols.relocationValue(symbol) : undefined;
    return {
      address: base + BigInt(offset),
      target: value === undefined ? undefined : BigInt(value + addend),
      symbol: image === elf ? symbols.nameOf(symbol) : "",
      addend,
    };
  });
}
