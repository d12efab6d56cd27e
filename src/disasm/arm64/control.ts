// Branches, exceptions and system instructions.
import {
  bits,
  CONDITION_ALIASES,
  CONDITIONS,
  type Encoding,
  type Format,
  general,
  hexImmediate,
  line,
  pick,
  pointer,
  rd,
  rn,
  signedBits,
  withTarget,
  ZERO,
} from "./fields.js";
import { systemOperation, systemRegister } from "./system-names.js";

// prettier-ignore
const HINTS: Record<number, string> = {
  0: "nop", 1: "yield", 2: "wfe", 3: "wfi", 4: "sev", 5: "sevl", 7: "xpaclri", 8: "pacia1716", 10: "pacib1716",
  12: "autia1716", 14: "autib1716", 16: "esb", 17: "psb\tcsync", 18: "tsb\tcsync", 20: "csdb", 22: "clearbhb",
  24: "paciaz", 25: "paciasp", 26: "pacibz", 27: "pacibsp", 28: "autiaz", 29: "autiasp", 30: "autibz", 31: "autibsp",
  32: "bti", 34: "bti\tc", 36: "bti\tj", 38: "bti\tjc",
};
const BARRIER_SCOPES = "#0x00 oshld oshst osh #0x04 nshld nshst nsh #0x08 ishld ishst ish #0x0c ld st sy";

/** By op1 and op2, in octal. */
// prettier-ignore
const STATE_FIELDS: Record<number, string> = {
  0o03: "uao", 0o04: "pan", 0o05: "spsel", 0o31: "ssbs", 0o32: "dit", 0o34: "tco", 0o36: "daifset", 0o37: "daifclr",
};

const conditionalBranch: Format = (word, address) => {
  const prefix = bits(word, 4) ? "bc." : "b.";
  const aliases = CONDITION_ALIASES[word & 15]!.map((alias) => prefix + alias);
  const comment = aliases.length > 0 ? `  // ${aliases.join(", ")}` : "";
  return withTarget(`${prefix}${CONDITIONS[word & 15]}\t`, address, signedBits(word, 23, 5) * 4, comment);
};

const compareAndBranch: Format = (word, address) =>
  withTarget(
    `${bits(word, 24) ? "cbnz" : "cbz"}\t${general(rd(word), bits(word, 31))}, `,
    address,
    signedBits(word, 23, 5) * 4,
  );

const testAndBranch: Format = (word, address) => {
  const operands = `${general(rd(word), bits(word, 31))}, #${bits(word, 31) * 32 + bits(word, 23, 19)}`;
  return withTarget(`${bits(word, 24) ? "tbnz" : "tbz"}\t${operands}, `, address, signedBits(word, 18, 5) * 4);
};

function branchToRegister(word: number): string | undefined {
  const [kind, key] = [bits(word, 24, 21), pick("- - a b", bits(word, 15, 10))];
  const name = pick("br blr ret - eret drps - - br blr", kind);
  const hasTarget = name === "br" || name === "blr";
  if (!name || (!hasTarget && rn(word) !== ZERO && (key || name !== "ret"))) return undefined;
  if (!key) {
    if (bits(word, 15, 10) !== 0 || rd(word) !== 0 || kind > 5) return undefined;
    return line(name, (hasTarget || (name === "ret" && rn(word) !== 30)) && general(rn(word)));
  }
  if (kind >= 8) return line(`${name}a${key}`, general(rn(word)), pointer(rd(word)));
  if (rd(word) !== ZERO || name === "drps") return undefined;
  return hasTarget ? line(`${name}a${key}z`, general(rn(word))) : `${name}a${key}`;
}

function exception(word: number): string | undefined {
  return line(
    pick("- svc hvc smc brk - - - hlt", bits(word, 23, 21) * 4 + (word & 3)),
    hexImmediate(bits(word, 20, 5)),
  );
}

function barrier(word: number): string | undefined {
  const [name, option] = [pick("- - clrex - dsb dmb isb sb", bits(word, 7, 5)), bits(word, 11, 8)];
  if (name === "sb") return option === 0 ? name : undefined;
  if (name === "dsb" && (option === 0 || option === 4)) return option ? "pssbb" : "ssbb";
  if (name === "dsb" || name === "dmb") return line(name, pick(BARRIER_SCOPES, option)!);
  return line(name, option !== 15 && hexImmediate(option));
}

function setState(word: number): string | undefined {
  const [field, value] = [bits(word, 18, 16) * 8 + bits(word, 7, 5), bits(word, 11, 8)];
  if (field === 0o33) return pick("- - smstop\tsm smstart\tsm smstop\tza smstart\tza smstop smstart", value);
  const name = STATE_FIELDS[field];
  return name && (value < 2 || name.startsWith("daif")) ? line("msr", name, hexImmediate(value)) : undefined;
}

function operation(word: number): string | undefined {
  const known = systemOperation(word);
  return known && line(known.mnemonic, known.name, !known.name.includes("all") && general(rd(word)));
}

function moveSystemRegister(word: number): string | undefined {
  const name = systemRegister(word);
  if (!name) return undefined;
  return bits(word, 21) ? line("mrs", general(rd(word)), name) : line("msr", name, general(rd(word)));
}

export const CONTROL: Encoding[] = [
  ["x00101", (word, address) => withTarget(bits(word, 31) ? "bl\t" : "b\t", address, signedBits(word, 25, 0) * 4)],
  ["01010100", conditionalBranch],
  ["x011010", compareAndBranch],
  ["x011011", testAndBranch],
  ["1101011xxxx11111", branchToRegister],
  ["11010100xxxxxxxxxxxxxxxxxxx000", exception],
  [
    "11010101000000110010xxxxxxx11111",
    (word) => HINTS[bits(word, 11, 5)] ?? `hint\t${hexImmediate(bits(word, 11, 5))}`,
  ],
  ["11010101000000110011xxxxxxx11111", barrier],
  ["11010101000000110001000000", (word) => line(bits(word, 5) ? "wfit" : "wfet", general(rd(word)))],
  ["1101010100000xxx0100xxxxxxx11111", setState],
  ["1101010100001", operation],
  ["1101010100x1", moveSystemRegister],
  ["0000000000000000", (word) => `udf\t#${word}`],
];
