export interface SymbolEntry {
  name: string;
  address: bigint;
  /** As the object file gives it, without padding; 0 when unknown. */
  size: number;
  /** `label` is a symbol with no type, which kallsyms may have left out. */
  kind: "function" | "data" | "label";
  binding: "local" | "global" | "weak";
  /** It lies in an executable section. */
  inCode: boolean;
}

/** The symbols of a vmlinux, a module or a System.map. */
export interface SymbolTable {
  named(name: string): SymbolEntry[];
  /** The symbols at the nearest address that is not above this one, the one that the kernel would print first. */
  at(address: bigint): SymbolEntry[];
  /** The symbols at the next higher address of the same section. */
  after(address: bigint): SymbolEntry[];
}

/** Mapping symbols, assembler labels and build markers, none of which reach kallsyms. */
const UNLISTED = /^(?:__kvm_nvhe_|__pi_)?(?:\$|\.L|L0)|^__(?:efistub|crc|kcfi_typeid)_|^$/;

export function isListed(name: string): boolean {
  return !UNLISTED.test(name);
}

const SECTION_BOUNDARY = /^__(?:start_|stop_|end_)|^__.+_(?:start|end)$/;

function rank({ name, binding }: SymbolEntry): number {
  const underscores = /^_*/.exec(name)![0].length;
  return (binding === "weak" ? 2000 : 0) + (SECTION_BOUNDARY.test(name) ? 1000 : 0) + underscores;
}

/** Orders symbols of one address as kallsyms does. */
export function byKallsymsOrder(left: SymbolEntry, right: SymbolEntry): number {
  return rank(left) - rank(right) || (left.name < right.name ? -1 : 1);
}

const MAX_LABELS_IN_FUNCTION = 256;

/**
 * Whether a kernel built from this file could print `size` for the symbol. The kernel measures to the next symbol
 * that it knows, so padding counts, and the last symbol of a section runs on to wherever the next section starts.
 */
export function sizeFit(table: SymbolTable, symbol: SymbolEntry, size: number): "exact" | "possible" | "no" {
  const end = symbol.address + BigInt(size);
  let address = symbol.address;
  for (let passed = 0; passed < MAX_LABELS_IN_FUNCTION; passed++) {
    const next = table.after(address);
    if (!next[0]) return size >= symbol.size ? "possible" : "no";
    address = next[0].address;
    if (address === end) return passed === 0 ? "exact" : "possible";
    if (address > end || next.some(({ kind }) => kind !== "label")) break;
  }
  return "no";
}

/** The size that the kernel would print, or the symbol's own at the end of a section. */
export function printedSize(table: SymbolTable, symbol: SymbolEntry): number {
  const [next] = table.after(symbol.address);
  return next ? Number(next.address - symbol.address) : symbol.size;
}
