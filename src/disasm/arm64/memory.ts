// Loads, stores and atomics.
import { paddedHex } from "../../binary/hex.js";
import {
  bits,
  type Encoding,
  EXTENDS,
  type Format,
  general,
  line,
  pick,
  pointer,
  ra,
  rd,
  rm,
  rn,
  signedBits,
  withTarget,
  ZERO,
} from "./fields.js";

interface Transfer {
  /** With `?` where the addressing mode's letters go. */
  name: string;
  register: string;
  /** Log 2 of the bytes moved. */
  scale: number;
}

const size = (word: number): number => bits(word, 31, 30);
const sizeSuffix = (word: number): string => ["b", "h", "", ""][size(word)]!;
const base = (word: number): string => pointer(rn(word));

function prefetchOperation(number: number): string {
  const [kind, level] = [pick("pld pli pst", number >> 3), (number >> 1) & 3];
  if (!kind || level === 3) return `#0x${paddedHex(number, 2)}`;
  return `${kind}l${level + 1}${number & 1 ? "strm" : "keep"}`;
}

function transfer(word: number): Transfer | undefined {
  const [scale, operation, number] = [size(word), bits(word, 23, 22), rd(word)];
  const direction = operation & 1 ? "ld?r" : "st?r";
  if (bits(word, 26)) {
    if (operation < 2) return { name: direction, register: `${"bhsd"[scale]}${number}`, scale };
    return scale === 0 ? { name: direction, register: `q${number}`, scale: 4 } : undefined;
  }
  if (operation < 2) return { name: direction + sizeSuffix(word), register: general(number, scale === 3), scale };
  if (operation === 3 && scale >= 2) return undefined;
  if (scale === 3) return { name: "prf?m", register: prefetchOperation(number), scale };
  return { name: `ld?rs${"bhw"[scale]}`, register: general(number, operation === 2), scale };
}

/** `mode` is 1 for post-index, 3 for pre-index, and otherwise a plain offset. */
function indexed(word: number, offset: number, mode = 0): string {
  if (mode === 1) return `[${base(word)}], #${offset}`;
  if (mode === 3) return `[${base(word)}, #${offset}]!`;
  return offset === 0 ? `[${base(word)}]` : `[${base(word)}, #${offset}]`;
}

function scaledOffset(word: number): string | undefined {
  const moved = transfer(word);
  return moved && line(moved.name.replace("?", ""), moved.register, indexed(word, bits(word, 21, 10) << moved.scale));
}

function unscaledOffset(word: number): string | undefined {
  const moved = transfer(word);
  const mode = bits(word, 11, 10);
  if (!moved || (moved.name === "prf?m" && mode > 0) || (bits(word, 26) && mode === 2)) return undefined;
  return line(
    moved.name.replace("?", ["u", "", "t", ""][mode]!),
    moved.register,
    indexed(word, signedBits(word, 20, 12), mode),
  );
}

function registerOffset(word: number): string | undefined {
  const moved = transfer(word);
  if (!moved) return undefined;
  const option = bits(word, 15, 13);
  const extension = option === 3 ? "lsl" : EXTENDS[option]!;
  const scaling = bits(word, 12) ? `${extension} #${moved.scale}` : extension !== "lsl" && extension;
  const parts = [base(word), general(rm(word), option & 1), scaling].filter(Boolean);
  return line(moved.name.replace("?", ""), moved.register, `[${parts.join(", ")}]`);
}

function pair(word: number): string | undefined {
  const [kind, isVector, mode, loads] = [size(word), bits(word, 26), bits(word, 24, 23), bits(word, 22)];
  const signExtends = kind === 1 && !isVector;
  if (kind === 3 || (signExtends && mode === 0)) return undefined;
  if (signExtends && !loads)
    return line("stgp", general(rd(word)), general(ra(word)), indexed(word, signedBits(word, 21, 15) * 16, mode));
  const register = (number: number): string => (isVector ? `${"sdq"[kind]}${number}` : general(number, kind > 0));
  const name = `${loads ? "ld" : "st"}${mode === 0 ? "n" : ""}p${signExtends ? "sw" : ""}`;
  const offset = signedBits(word, 21, 15) << (2 + (isVector ? kind : kind >> 1));
  return line(name, register(rd(word)), register(ra(word)), indexed(word, offset, mode));
}

const literal: Format = (word, address) => {
  const [kind, number] = [size(word), rd(word)];
  const start = bits(word, 26)
    ? kind < 3 && `ldr\t${"sdq"[kind]}${number}`
    : `${pick("ldr ldr ldrsw prfm", kind)}\t${kind === 3 ? prefetchOperation(number) : general(number, kind > 0)}`;
  return start ? withTarget(`${start}, `, address, signedBits(word, 23, 5) * 4) : undefined;
};

/** The exclusive and ordered accesses, and compare-and-swap. */
function ordered(word: number): string | undefined {
  const [notExclusive, loads, isPair, isOrdered] = [bits(word, 23), bits(word, 22), bits(word, 21), bits(word, 15)];
  const [wide, place] = [size(word) === 3, `[${base(word)}]`];
  const swapOrder = `${loads ? "a" : ""}${isOrdered ? "l" : ""}`;
  if (isPair && (notExclusive || size(word) < 2)) {
    if (ra(word) !== ZERO || (!notExclusive && (rm(word) | rd(word)) & 1)) return undefined;
    if (notExclusive)
      return line(`cas${swapOrder}${sizeSuffix(word)}`, general(rm(word), wide), general(rd(word), wide), place);
    const numbers = [rm(word), rm(word) + 1, rd(word), rd(word) + 1];
    return line(`casp${swapOrder}`, ...numbers.map((number) => general(number, size(word))), place);
  }
  const value = general(rd(word), wide);
  if (notExclusive) return line(pick("stllr stlr ldlar ldar", loads * 2 + isOrdered) + sizeSuffix(word), value, place);
  const name = pick("stx stlx ldx ldax", loads * 2 + isOrdered) + (isPair ? "p" : `r${sizeSuffix(word)}`);
  return line(name, !loads && general(rm(word), false), value, isPair === 1 && general(ra(word), wide), place);
}

function atomic(word: number): string | undefined {
  const [acquires, kind, wide] = [bits(word, 23), bits(word, 15, 12), size(word) === 3];
  const suffix = `${acquires ? "a" : ""}${bits(word, 22) ? "l" : ""}${sizeSuffix(word)}`;
  const [source, result, place] = [general(rm(word), wide), general(rd(word), wide), `[${base(word)}]`];
  if (kind === 8) return line(`swp${suffix}`, source, result, place);
  if (kind === 12 && bits(word, 23, 16) === 0xbf) return line(`ldapr${sizeSuffix(word)}`, result, place);
  const operation = pick("add clr eor set smax smin umax umin", kind);
  const discards = rd(word) === ZERO && !acquires;
  return operation && line(`${discards ? "st" : "ld"}${operation}${suffix}`, source, !discards && result, place);
}

/** The memory tagging extension's accesses to tags. */
function tag(word: number): string | undefined {
  const [kind, mode, offset] = [bits(word, 23, 22), bits(word, 11, 10), signedBits(word, 20, 12) * 16];
  if (mode > 0) return line(pick("stg stzg st2g stz2g", kind), pointer(rd(word)), indexed(word, offset, mode));
  if (kind !== 1 && offset !== 0) return undefined;
  return line(pick("stzgm ldg stgm ldgm", kind), general(rd(word)), indexed(word, offset));
}

export const MEMORY: Encoding[] = [
  ["xx111x01", scaledOffset],
  ["xx101x0", pair],
  ["xx111x00xx0", unscaledOffset],
  ["xx111x00xx1xxxxxx1xx10", registerOffset],
  ["xx111000xx1xxxxxxxxx00", atomic],
  ["xx001000", ordered],
  ["xx011x00", literal],
  ["11011001xx1", tag],
];
