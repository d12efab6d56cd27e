// Data processing on registers.
import {
  bits,
  CONDITION_ALIASES,
  CONDITIONS,
  type Encoding,
  EXTENDS,
  general,
  hexImmediate,
  line,
  pick,
  pointer,
  ra,
  rd,
  rm,
  rn,
  ZERO,
} from "./fields.js";

const SHIFTS = "lsl lsr asr ror";

/** Rd, Rn and Rm, at the width that the top bit gives. */
function threeRegisters(word: number): [string, string, string] {
  const wide = bits(word, 31);
  return [general(rd(word), wide), general(rn(word), wide), general(rm(word), wide)];
}

function shift(word: number): string | false {
  return (
    (bits(word, 23, 22) > 0 || bits(word, 15, 10) > 0) && `${pick(SHIFTS, bits(word, 23, 22))} #${bits(word, 15, 10)}`
  );
}

const shiftIsTooFar = (word: number): boolean => !bits(word, 31) && bits(word, 15) === 1;

function logical(word: number): string | undefined {
  if (shiftIsTooFar(word)) return undefined;
  const name = pick("and bic orr orn eor eon ands bics", bits(word, 30, 29) * 2 + bits(word, 21));
  const [d, n, m] = threeRegisters(word);
  if (name === "orr" && rn(word) === ZERO && !shift(word)) return line("mov", d, m);
  if (name === "orn" && rn(word) === ZERO) return line("mvn", d, m, shift(word));
  if (name === "ands" && rd(word) === ZERO) return line("tst", n, m, shift(word));
  return line(name, d, n, m, shift(word));
}

function addSubtractShifted(word: number): string | undefined {
  if (shiftIsTooFar(word) || bits(word, 23, 22) === 3) return undefined;
  const kind = bits(word, 30, 29);
  const [d, n, m] = threeRegisters(word);
  if (kind & 1 && rd(word) === ZERO) return line(kind & 2 ? "cmp" : "cmn", n, m, shift(word));
  if (kind & 2 && rn(word) === ZERO) return line(kind & 1 ? "negs" : "neg", d, m, shift(word));
  return line(pick("add adds sub subs", kind), d, n, m, shift(word));
}

function addSubtractExtended(word: number): string | undefined {
  const [wide, kind, option, amount] = [bits(word, 31), bits(word, 30, 29), bits(word, 15, 13), bits(word, 12, 10)];
  if (amount > 4) return undefined;
  const usesStackPointer = rn(word) === ZERO || (!(kind & 1) && rd(word) === ZERO);
  const extension = usesStackPointer && option === 2 + wide ? "lsl" : EXTENDS[option]!;
  const operands = [
    pointer(rn(word), wide),
    general(rm(word), wide && (option & 3) === 3),
    amount > 0 ? `${extension} #${amount}` : extension !== "lsl" && extension,
  ];
  if (kind & 1 && rd(word) === ZERO) return line(kind & 2 ? "cmp" : "cmn", ...operands);
  return line(pick("add adds sub subs", kind), pointer(rd(word), wide), ...operands);
}

function withCarry(word: number): string | undefined {
  const kind = bits(word, 30, 29);
  const [d, n, m] = threeRegisters(word);
  if (kind & 2 && rn(word) === ZERO) return line(kind & 1 ? "ngcs" : "ngc", d, m);
  return line(pick("adc adcs sbc sbcs", kind), d, n, m);
}

function condition(code: number): string {
  const aliases = CONDITION_ALIASES[code]!;
  return CONDITIONS[code] + (aliases.length > 0 ? `\t// ${CONDITIONS[code]} = ${aliases.join(", ")}` : "");
}

function conditionalCompare(word: number): string | undefined {
  const [, n, m] = threeRegisters(word);
  const other = bits(word, 11) ? hexImmediate(rm(word)) : m;
  return line(bits(word, 30) ? "ccmp" : "ccmn", n, other, hexImmediate(word & 15), condition(bits(word, 15, 12)));
}

function conditionalSelect(word: number): string | undefined {
  const kind = bits(word, 30) * 2 + bits(word, 10);
  const code = bits(word, 15, 12);
  const [d, n, m] = threeRegisters(word);
  if (kind === 0 || rn(word) !== rm(word) || code >= 14)
    return line(pick("csel csinc csinv csneg", kind), d, n, m, condition(code));
  if (rn(word) === ZERO && kind < 3) return line(pick("- cset csetm", kind), d, condition(code ^ 1));
  return line(pick("- cinc cinv cneg", kind), d, n, condition(code ^ 1));
}

function multiply(word: number): string | undefined {
  const wide = bits(word, 31);
  const kind = bits(word, 23, 21) * 2 + bits(word, 15);
  if (kind > 1 && !wide) return undefined;
  const [d, n, m] = threeRegisters(word);
  if (kind === 4 || kind === 12) return line(kind === 4 ? "smulh" : "umulh", d, n, m);
  const factors = kind > 1 ? [general(rn(word), false), general(rm(word), false)] : [n, m];
  if (ra(word) === ZERO) return line(pick("mul mneg smull smnegl - - - - - - umull umnegl", kind), d, ...factors);
  return line(pick("madd msub smaddl smsubl - - - - - - umaddl umsubl", kind), d, ...factors, general(ra(word), wide));
}

function twoSources(word: number): string | undefined {
  const [wide, kind] = [bits(word, 31), bits(word, 15, 10)];
  const [d, n, m] = threeRegisters(word);
  if (kind === 12 && wide) return line("pacga", d, n, pointer(rm(word)));
  if (kind >> 3 !== 2) return line(pick(`- - udiv sdiv - - - - ${SHIFTS}`, kind), d, n, m);
  if (Number((kind & 3) === 3) !== wide) return undefined;
  return line(`crc32${kind & 4 ? "c" : ""}${"bhwx"[kind & 3]}`, general(rd(word), false), general(rn(word), false), m);
}

function oneSource(word: number): string | undefined {
  const names = bits(word, 31) ? "rbit rev16 rev32 rev clz cls" : "rbit rev16 rev - clz cls";
  return line(pick(names, bits(word, 15, 10)), ...threeRegisters(word).slice(0, 2));
}

function authenticate(word: number): string | undefined {
  const kind = bits(word, 15, 10);
  if (kind < 8)
    return line(pick("pacia pacib pacda pacdb autia autib autda autdb", kind), general(rd(word)), pointer(rn(word)));
  if (rn(word) !== ZERO) return undefined;
  return line(pick("paciza pacizb pacdza pacdzb autiza autizb autdza autdzb xpaci xpacd", kind - 8), general(rd(word)));
}

export const REGISTERS: Encoding[] = [
  ["xxx01010", logical],
  ["xxx01011xx0", addSubtractShifted],
  ["xxx01011001", addSubtractExtended],
  ["xxx11010000xxxxx000000", withCarry],
  ["xx111010010xxxxxxxxxx0xxxxx0", conditionalCompare],
  ["xx011010100xxxxxxxxx0", conditionalSelect],
  ["x0011011", multiply],
  ["x0011010110", twoSources],
  ["x101101011000000", oneSource],
  ["1101101011000001", authenticate],
];
