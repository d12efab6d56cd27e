// Data processing with an immediate. Aliases are preferred as the Arm architecture manual says.
import {
  bits,
  type Encoding,
  general,
  hexImmediate,
  line,
  pick,
  pointer,
  rd,
  rm,
  rn,
  signedBits,
  withTarget,
  ZERO,
} from "./fields.js";

const VALUE_COLUMNS = 21;

function move(destination: string, value: bigint, width: number): string {
  return `mov\t${destination}, ${hexImmediate(BigInt.asUintN(width, value)).padEnd(VALUE_COLUMNS + 2)}\t// #${BigInt.asIntN(width, value)}`;
}

function addSubtract(word: number): string | undefined {
  const [wide, subtracts, setsFlags] = [bits(word, 31), bits(word, 30), bits(word, 29)];
  const value = bits(word, 21, 10);
  const operands = [pointer(rn(word), wide), hexImmediate(value), bits(word, 22) === 1 && "lsl #12"];
  if (setsFlags && rd(word) === ZERO) return line(subtracts ? "cmp" : "cmn", ...operands);
  const destination = (setsFlags ? general : pointer)(rd(word), wide);
  const movesStackPointer =
    bits(word, 30, 29) === 0 && bits(word, 22, 10) === 0 && (rd(word) === ZERO || rn(word) === ZERO);
  if (movesStackPointer) return line("mov", destination, operands[0]!);
  return line(pick("add adds sub subs", bits(word, 30, 29)), destination, ...operands);
}

/** A rotated run of ones, repeated to fill the register. */
function bitMask(word: number, width: number): bigint | undefined {
  const size = 2 ** (31 - Math.clz32((bits(word, 22) << 6) | (~bits(word, 15, 10) & 63)));
  const ones = (bits(word, 15, 10) & (size - 1)) + 1;
  if (size < 2 || size > width || ones === size) return undefined;
  const run = (1n << BigInt(ones)) - 1n;
  const rotation = bits(word, 21, 16) & (size - 1);
  let mask = BigInt.asUintN(size, (run >> BigInt(rotation)) | (run << BigInt(size - rotation)));
  for (let filled = size; filled < width; filled *= 2) mask |= mask << BigInt(filled);
  return mask;
}

function fitsMoveWide(value: bigint, width: number): boolean {
  return [value, BigInt.asUintN(width, ~value)].some((candidate) =>
    [0n, 16n, 32n, 48n].some((shift) => (candidate & ~(0xffffn << shift)) === 0n),
  );
}

function logical(word: number): string | undefined {
  const wide = bits(word, 31);
  const width = 32 << wide;
  const mask = bitMask(word, width);
  if (mask === undefined) return undefined;
  const name = pick("and orr eor ands", bits(word, 30, 29));
  const operands = [general(rn(word), wide), hexImmediate(mask)];
  if (name === "ands" && rd(word) === ZERO) return line("tst", ...operands);
  const destination = pointer(rd(word), wide);
  if (name === "orr" && rn(word) === ZERO && (rd(word) === ZERO || !fitsMoveWide(mask, width)))
    return move(destination, mask, width);
  return line(name, destination, ...operands);
}

function moveWide(word: number): string | undefined {
  const wide = bits(word, 31);
  const name = pick("movn - movz movk", bits(word, 30, 29));
  const [value, shift] = [bits(word, 20, 5), 16 * bits(word, 22, 21)];
  if (!name || shift >= 32 << wide) return undefined;
  const destination = general(rd(word), wide);
  if (name === "movk" || (value === 0 && shift > 0) || (name === "movn" && !wide && value === 0xffff)) {
    return line(name, destination, hexImmediate(value), shift > 0 && `lsl #${shift}`);
  }
  const shifted = BigInt(value) << BigInt(shift);
  return move(destination, name === "movn" ? ~shifted : shifted, 32 << wide);
}

function bitField(word: number): string | undefined {
  const wide = bits(word, 31);
  const width = 32 << wide;
  const [rotation, top] = [bits(word, 21, 16), bits(word, 15, 10)];
  const kind = bits(word, 30, 29);
  if (kind === 3 || bits(word, 22) !== wide || rotation >= width || top >= width) return undefined;
  const registers = [general(rd(word), wide), general(rn(word), wide)];
  const [signed, keeps, unsigned] = [kind === 0, kind === 1, kind === 2];
  if (!keeps && top === width - 1) return line(signed ? "asr" : "lsr", ...registers, `#${rotation}`);
  if (unsigned && top + 1 === rotation) return line("lsl", ...registers, `#${width - rotation}`);
  if (top < rotation) {
    const field = [`#${width - rotation}`, `#${top + 1}`];
    if (keeps && rn(word) === ZERO) return line("bfc", registers[0]!, ...field);
    return line(pick("sbfiz bfi ubfiz", kind), ...registers, ...field);
  }
  const extended = rotation === 0 && (signed || (unsigned && !wide)) && { 7: "b", 15: "h", 31: "w" }[top];
  if (extended) return line(`${signed ? "s" : "u"}xt${extended}`, registers[0]!, general(rn(word), false));
  return line(pick("sbfx bfxil ubfx", kind), ...registers, `#${rotation}`, `#${top - rotation + 1}`);
}

function extract(word: number): string | undefined {
  const wide = bits(word, 31);
  const low = bits(word, 15, 10);
  if (bits(word, 22) !== wide || low >= 32 << wide) return undefined;
  const rotates = rn(word) === rm(word);
  const registers = [general(rd(word), wide), general(rn(word), wide), !rotates && general(rm(word), wide)];
  return line(rotates ? "ror" : "extr", ...registers, `#${low}`);
}

const addressOffset = (word: number): number => signedBits(word, 23, 5) * 4 + bits(word, 30, 29);

export const IMMEDIATES: Encoding[] = [
  ["0xx10000", (word, address) => withTarget(`adr\t${general(rd(word))}, `, address, addressOffset(word))],
  [
    "1xx10000",
    (word, address) => withTarget(`adrp\t${general(rd(word))}, `, address & ~0xfffn, addressOffset(word) * 4096),
  ],
  ["xxx100010", addSubtract],
  ["xxx100100", logical],
  ["xxx100101", moveWide],
  ["xxx100110", bitField],
  ["x00100111x0", extract],
];
