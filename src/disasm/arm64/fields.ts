import { hex } from "../../binary/hex.js";
import type { Decoded } from "../instruction.js";

/** Undefined where the word is not one that we know, or not an instruction. */
export type Format = (word: number, address: bigint) => string | Omit<Decoded, "length"> | undefined;

/** The word's leading bits, `x` for any, and the instructions that share them. */
export type Encoding = [pattern: string, format: Format];

export const ZERO = 31;
export const CONDITIONS = "eq ne cs cc mi pl vs vc hi ls ge lt gt le al nv".split(" ");
export const EXTENDS = "uxtb uxth uxtw uxtx sxtb sxth sxtw sxtx".split(" ");

/** The other names of each condition, which objdump lists in a comment. */
// prettier-ignore
export const CONDITION_ALIASES = [
  ["none"], ["any"], ["hs", "nlast"], ["lo", "ul", "last"], ["first"], ["nfrst"], [], [],
  ["pmore"], ["plast"], ["tcont"], ["tstop"], [], [], [], [],
];

export const bits = (word: number, high: number, low = high): number => (word << (31 - high)) >>> (31 - high + low);
export const signedBits = (word: number, high: number, low: number): number =>
  (word << (31 - high)) >> (31 - high + low);

export const rd = (word: number): number => word & 31;
export const rn = (word: number): number => bits(word, 9, 5);
export const rm = (word: number): number => bits(word, 20, 16);
export const ra = (word: number): number => bits(word, 14, 10);

/** A general register where 31 is the zero register. */
export function general(number: number, wide: number | boolean = true): string {
  return `${wide ? "x" : "w"}${number === ZERO ? "zr" : number}`;
}

/** A general register where 31 is the stack pointer. */
export function pointer(number: number, wide: number | boolean = true): string {
  if (number !== ZERO) return general(number, wide);
  return wide ? "sp" : "wsp";
}

/** A false operand is left out. */
export function line(mnemonic: string | undefined, ...operands: (string | false)[]): string | undefined {
  const shown = operands.filter(Boolean);
  return mnemonic && (shown.length > 0 ? `${mnemonic}\t${shown.join(", ")}` : mnemonic);
}

export const hexImmediate = (value: number | bigint): string => `#${hex(value)}`;

export function withTarget(start: string, from: bigint, distance: number, comment = ""): Omit<Decoded, "length"> {
  const target = BigInt.asUintN(64, from + BigInt(distance));
  return { text: `${start}${hex(target)}${comment}`, target };
}

/** One of a list of names that are separated by spaces; `-` is an encoding with no name. */
export function pick(names: string, index: number): string | undefined {
  const name = names.split(" ")[index];
  return name === "-" ? undefined : name;
}
