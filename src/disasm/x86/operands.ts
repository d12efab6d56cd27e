import { hex } from "../../binary/hex.js";
import { ADDRESS_SIZE, type Bits, OPERAND_SIZE, REX, REX_B, REX_R, REX_W, REX_X, LOCK, type State } from "./state.js";

const WORD_REGISTERS = ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"];
const BYTE_REGISTERS = ["al", "cl", "dl", "bl", "ah", "ch", "dh", "bh"];
const SEGMENT_REGISTERS = ["es", "cs", "ss", "ds", "fs", "gs", "?", "?"];
const BASES_16 = ["%bx,%si", "%bx,%di", "%bp,%si", "%bp,%di", "%si", "%di", "%bp", "%bx"];
const NO_INDEX = 4;
const NO_BASE = 5;

function registerName(number: number, bits: Bits): string {
  if (number >= 8) return `%r${number}${{ 8: "b", 16: "w", 32: "d", 64: "" }[bits]}`;
  if (bits === 8) return `%${BYTE_REGISTERS[number]}`;
  return `%${{ 16: "", 32: "e", 64: "r" }[bits]}${WORD_REGISTERS[number]}`;
}

function register(state: State, low: number, rexBit: number, bits: Bits): string {
  const number = low + (state.useRex(rexBit) ? 8 : 0);
  const lowByteOfPointer = bits === 8 && number >= 4 && number < 8 && state.useRex(REX);
  return lowByteOfPointer ? `%${WORD_REGISTERS[number]}l` : registerName(number, bits);
}

const unsignedHex = (value: number, bits: Bits): string => hex(BigInt.asUintN(bits, BigInt(value)));

function quad(state: State): string {
  const low = BigInt(state.unsigned(4));
  return hex((BigInt(state.unsigned(4)) << 32n) | low);
}

function memory16(state: State): string {
  const { mod, rm } = state;
  if (mod === 0 && rm === 6) return hex(state.signed(2));
  return `${mod === 0 ? "" : hex(state.signed(mod))}(${BASES_16[rm]})`;
}

function memory(state: State): string {
  const { mod, rm } = state;
  const bits = state.addressBits();
  if (bits === 16) return memory16(state);
  const sib = rm === 4 ? state.unsigned(1) : undefined;
  const base = (sib ?? rm) & 7;
  const baseName = register(state, base, REX_B, bits);
  const hasBase = mod !== 0 || base !== NO_BASE;
  const displacement = mod === 0 && hasBase ? undefined : state.signed(mod === 1 ? 1 : 4);
  const offset = displacement === undefined ? "" : hex(displacement);
  const family = bits === 64 ? "%r" : "%e";
  if (sib === undefined) {
    if (hasBase) return `${offset}(${baseName})`;
    if (!state.long) return unsignedHex(displacement!, 32);
    state.ripOffset = displacement;
    return `${offset}(${family}ip)`;
  }
  const scale = 1 << (sib >> 6);
  const index = ((sib >> 3) & 7) + (state.useRex(REX_X) ? 8 : 0);
  if (index !== NO_INDEX) return `${offset}(${hasBase ? baseName : ""},${registerName(index, bits)},${scale})`;
  // Where the SIB byte was not needed, objdump shows it by an index register that is always zero.
  if (hasBase)
    return base === 4 && scale === 1 ? `${offset}(${baseName})` : `${offset}(${baseName},${family}iz,${scale})`;
  if (bits === 64 && scale === 1) return unsignedHex(displacement!, 64);
  return `${state.long && bits === 32 ? unsignedHex(displacement!, 32) : offset}(,${family}iz,${scale})`;
}

function branch(state: State, size: number): string {
  const distance = state.signed(size);
  const target = state.address + BigInt(state.length + distance);
  state.target = BigInt.asUintN(size === 2 ? 16 : state.long ? 64 : 32, target);
  return hex(state.target);
}

function immediate(state: State, bits: Bits, size = Math.min(bits / 8, 4)): string {
  return `$${unsignedHex(state.signed(size), bits)}`;
}

function stringSource(state: State, number: number): string {
  const segment = state.segment() || "%ds:";
  state.useSegment();
  return `${segment}(${registerName(number, state.addressBits())})`;
}

/** The second letter of an operand's code. */
const SIZES: Record<string, (state: State) => Bits> = {
  b: () => 8,
  w: () => 16,
  d: () => 32,
  v: (state) => state.operandBits(),
  /** As `v`, but never 64 bits. */
  z: (state) => (!(state.rex & REX_W) && state.use(OPERAND_SIZE) ? 16 : 32),
  /** As `v`, but never 16 bits. */
  y: (state) => (state.useRex(REX_W) ? 64 : 32),
  n: (state) => (state.long ? 64 : 32),
  s: (state) => state.stackBits(),
  a: (state) => state.addressBits(),
};

/** Operands whose code is one of these letters and a size. */
const SIZED: Record<string, (state: State, bits: Bits) => string> = {
  E: (state, bits) => (state.mod === 3 ? register(state, state.rm, REX_B, bits) : state.segment() + memory(state)),
  G: (state, bits) => register(state, state.reg, REX_R, bits),
  Z: (state, bits) => register(state, state.opcode & 7, REX_B, bits),
  A: (_state, bits) => registerName(0, bits),
};

const OTHERS: Record<string, (state: State) => string> = {
  AL: () => "%al",
  DX: () => "(%dx)",
  M: (state) => state.segment() + memory(state),
  R: (state) => register(state, state.rm, REX_B, SIZES.n!(state)),
  S: (state) => `%${SEGMENT_REGISTERS[state.reg]}`,
  C: (state) => `%cr${state.reg + (state.useRex(REX_R) || (!state.long && state.use(LOCK)) ? 8 : 0)}`,
  D: (state) => `%db${state.reg + (state.useRex(REX_R) ? 8 : 0)}`,
  T: (state) => `%tr${state.reg}`,
  F: (state) => `%st(${state.rm})`,
  Ib: (state) => immediate(state, 8),
  Iw: (state) => immediate(state, 16),
  Iz: (state) => immediate(state, state.operandBits()),
  Is: (state) => immediate(state, state.operandBits(), 1),
  Ip: (state) => immediate(state, state.stackBits()),
  Ipb: (state) => immediate(state, state.stackBits(), 1),
  Iq: (state) => `$${quad(state)}`,
  Jb: (state) => branch(state, 1),
  Jz: (state) => branch(state, state.stackBits() === 16 ? 2 : 4),
  X: (state) => stringSource(state, 6),
  B: (state) => stringSource(state, 3),
  Y: (state) => `%es:(${registerName(7, state.addressBits())})`,
  O(state) {
    const bits = state.addressBits();
    // objdump prints this prefix although it takes effect.
    state.use(ADDRESS_SIZE, state.long ? "addr32" : "addr16");
    return state.segment() + (bits === 64 ? quad(state) : hex(state.unsigned(bits / 8)));
  },
  Ap(state) {
    const offset = state.unsigned(state.stackBits() / 8);
    return `$${hex(state.unsigned(2))},$${hex(offset)}`;
  },
};

/** Reads one operand. A code that starts with `%` is a fixed register, and `*` marks an indirect branch. */
export function readOperand(state: State, code: string): string {
  if (code.startsWith("%")) return code;
  if (code.startsWith("*")) return `*${readOperand(state, code.slice(1))}`;
  return OTHERS[code]?.(state) ?? SIZED[code[0]!]!(state, SIZES[code[1]!]!(state));
}
