import { ADDRESS_SIZE, DS, FWAIT, LOCK, OPERAND_SIZE, REPNZ, REPZ, REX, SEGMENTS, type State } from "./state.js";

const MAX_PREFIXES = 14;
const NAMES: Record<number, string> = {
  ...SEGMENTS,
  [OPERAND_SIZE]: "data16",
  [FWAIT]: "fwait",
  [LOCK]: "lock",
  [REPNZ]: "repnz",
  [REPZ]: "repz",
};

const isRex = (byte: number, long: boolean): boolean => long && (byte & 0xf0) === REX;

/** Undefined for a byte that is no prefix. */
export function prefixName(byte: number, long: boolean): string | undefined {
  if (byte === ADDRESS_SIZE) return long ? "addr32" : "addr16";
  if (!isRex(byte, long)) return NAMES[byte];
  const bits = [..."WRXB"].filter((_, index) => byte & (8 >> index)).join("");
  return bits ? `rex.${bits}` : "rex";
}

/** False where the prefixes stand alone: there are too many, or one follows a REX, which voids it. */
export function readPrefixes(state: State): boolean {
  while (state.prefixes.length < MAX_PREFIXES) {
    const byte = state.peek();
    if (prefixName(byte, state.long) === undefined) return true;
    if (byte === FWAIT && !state.rex) return true;
    if (state.rex) return false;
    if (isRex(byte, state.long)) state.rex = byte;
    state.prefixes.push(byte);
    state.position++;
  }
  return false;
}

const LOCKABLE = /^(add|or|adc|sbb|and|sub|xor|inc|dec|not|neg|bt[src]|xadd|cmpxchg|cmpxchg8b)%? [EM]/;

/** F2, F3 and 3E have other names before some instructions. `form` is the entry from opcodes.ts. */
export function renamePrefixes(state: State, form: string): void {
  if (/^(ins|outs|movs|stos|lods)\S? .*[XY]/.test(form)) state.use(REPZ, "rep");
  if (/^(j[^*]|call|ret)/.test(form)) state.use(REPNZ, "bnd");
  if (/^(jmp|call)\^? \*/.test(form) && state.has(DS) && !(state.long && state.has(OPERAND_SIZE))) {
    state.useSegment("notrack");
  }
  const elides = form.startsWith("xchg E") || (state.has(LOCK) && LOCKABLE.test(form));
  if (elides && state.mod !== 3) {
    state.use(REPNZ, "xacquire");
    state.use(REPZ, "xrelease");
  }
  const releases = /^mov%? E.,[GI]/.test(form) && state.prefixes.lastIndexOf(REPZ) > state.prefixes.lastIndexOf(REPNZ);
  if (releases && state.mod !== 3) state.use(REPZ, "xrelease");
}

/** The prefixes that the mnemonic and operands did not account for. */
export function printedPrefixes(state: State): string[] {
  if (state.rex === state.rexUsed) state.use(state.rex);
  return state.prefixes.map((byte, index) => state.renamed[index] ?? prefixName(byte, state.long)!).filter(Boolean);
}
