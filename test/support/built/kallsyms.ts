import { words } from "./btf.js";
import { word } from "./machine.js";

/** Every byte stands for itself, but for a few that stand for more. */
const TOKENS = Array.from(
  { length: 256 },
  (_, code) => ["T__", "lock", "_s"][code - 1] ?? String.fromCharCode(code || 63),
);

function compress(name, longNames) {
  const text = [1, 2, 3].reduce((rest, code) => rest.replaceAll(TOKENS[code], String.fromCharCode(code)), name);
  const length = text.length < 128 || !longNames ? [text.length] : [0x80 | (text.length & 127), text.length >> 7];
  return Buffer.concat([Buffer.from(length), Buffer.from(text, "latin1")]);
}

/**
 * Writes kallsyms for `[letter + name, address]` pairs, and returns where its tables are. `encoding` is `relative`,
 * `absolute-percpu`, `self-relative` or `addresses`.
 */
export function addKallsyms(machine, symbols, { encoding = "relative", longNames = true } = {}) {
  const sorted = symbols.toSorted(([, a], [, b]) => Number(a - b));
  const tables = { num_syms: machine.data(words(sorted.length)) };
  tables.names = machine.data(Buffer.concat(sorted.map(([name]) => compress(name, longNames))));
  tables.token_table = machine.data(Buffer.from(`${TOKENS.join("\0")}\0`, "latin1"));
  const starts = TOKENS.map((_, code) => TOKENS.slice(0, code).join("").length + code);
  tables.token_index = machine.data(Buffer.from(Uint16Array.from(starts).buffer));
  const base = machine.text;
  const table = machine.nextData;
  const offsetOf = {
    relative: (address) => address - base,
    "absolute-percpu": (address) => (address < base ? address : base - 1n - address),
    "self-relative": (address, index) => address - table - BigInt(4 * index),
  }[encoding];
  if (offsetOf)
    tables.offsets = machine.data(words(...sorted.map(([, address], index) => Number(offsetOf(address, index)))));
  else tables.addresses = machine.data(Buffer.concat(sorted.map(([, address]) => word(address))));
  if (offsetOf && encoding !== "self-relative") tables.relative_base = machine.data(word(base));
  machine.publish(Object.fromEntries(Object.entries(tables).map(([name, address]) => [`kallsyms_${name}`, address])));
  return tables;
}
