import { ascending, groupBy } from "../binary/collections.js";
import { InputError } from "../binary/errors.js";
import { partitionPoint } from "../binary/search.js";
import { openFile, readUpTo } from "../binary/source.js";
import { byKallsymsOrder, isListed, type SymbolEntry, type SymbolTable } from "./symbols.js";

const CHUNK_SIZE = 1 << 20;
const MAX_LINE = 4096;
const MAX_SYMBOLS = 4_000_000;
/** A line of System.map or /proc/kallsyms. Absolute symbols and those of modules do not match. */
const LINE = /^([0-9a-f]{8,16}) ([B-TV-Zb-tv-z]) (\S+)\r?$/gm;

function* textChunks(path: string): Generator<string> {
  const source = openFile(path);
  try {
    let rest = "";
    for (let at = 0; at < source.size; at += CHUNK_SIZE) {
      const text = rest + readUpTo(source, at, CHUNK_SIZE).toString("latin1");
      const end = text.lastIndexOf("\n") + 1;
      yield text.slice(0, end);
      rest = text.slice(end).slice(0, MAX_LINE);
    }
    yield rest;
  } finally {
    source.close();
  }
}

function readEntries(path: string): SymbolEntry[] {
  const entries: SymbolEntry[] = [];
  for (const text of textChunks(path)) {
    for (const [, digits, letter = "", name = ""] of text.matchAll(LINE)) {
      if (!isListed(name)) continue;
      const inCode = "tTwW".includes(letter);
      const binding = "wWvV".includes(letter) ? "weak" : letter < "a" ? "global" : "local";
      entries.push({
        name,
        address: BigInt(`0x${digits}`),
        size: 0,
        kind: inCode ? "function" : "data",
        binding,
        inCode,
      });
    }
    if (entries.length > MAX_SYMBOLS) throw new InputError(`${path}: has more than ${MAX_SYMBOLS} symbols`);
  }
  return entries.sort((left, right) => ascending(left.address, right.address));
}

export function readSystemMap(path: string): SymbolTable {
  const entries = readEntries(path);
  if (!entries.some(({ inCode, address }) => inCode && address !== 0n)) {
    throw new InputError(
      `${path}: holds no symbol addresses; pass a real System.map (Debian's is in the linux-image-…-dbg package)`,
    );
  }
  const firstAbove = (address: bigint): number =>
    partitionPoint(entries.length, (index) => entries[index]!.address > address);
  const aliasesOf = (entry: SymbolEntry | undefined): SymbolEntry[] =>
    entry ? entries.slice(firstAbove(entry.address - 1n), firstAbove(entry.address)).sort(byKallsymsOrder) : [];
  let byName: Map<string, SymbolEntry[]> | undefined;
  return {
    named(name) {
      byName ??= groupBy(entries, (entry) => entry.name);
      return byName.get(name) ?? [];
    },
    // Past the last symbol there is no kernel.
    at: (address) => (address < entries.at(-1)!.address ? aliasesOf(entries[firstAbove(address) - 1]) : []),
    after: (address) => aliasesOf(entries[firstAbove(address)]),
  };
}
