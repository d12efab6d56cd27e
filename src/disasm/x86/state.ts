/** Thrown where an instruction runs past the end of the bytes. */
export const OUT_OF_BYTES = new Error("the bytes end inside an instruction");

export const REX_B = 1;
export const REX_X = 2;
export const REX_R = 4;
export const REX_W = 8;
export const REX = 0x40;

export const OPERAND_SIZE = 0x66;
export const ADDRESS_SIZE = 0x67;
export const FWAIT = 0x9b;
export const LOCK = 0xf0;
export const REPNZ = 0xf2;
export const REPZ = 0xf3;
export const CS = 0x2e;
export const DS = 0x3e;
export const SEGMENTS: Record<number, string> = {
  0x26: "es",
  0x2e: "cs",
  0x36: "ss",
  0x3e: "ds",
  0x64: "fs",
  0x65: "gs",
};

export type Bits = 8 | 16 | 32 | 64;

/**
 * One instruction as it is being read. objdump prints by name each prefix that has no effect, so asking for a prefix
 * here also marks it as used.
 */
export class State {
  position: number;
  prefixes: number[] = [];
  /** What to print for a prefix, by its index, in place of its usual name; empty for one that took effect. */
  renamed: (string | undefined)[] = [];
  rex = 0;
  rexUsed = 0;
  opcode = 0;
  /** The distance of a RIP-relative operand from the end of the instruction. */
  ripOffset?: number;
  target?: bigint;
  private modRmByte?: number;

  constructor(
    readonly bytes: Buffer,
    readonly start: number,
    readonly address: bigint,
    readonly long: boolean,
  ) {
    this.position = start;
  }

  get length(): number {
    return this.position - this.start;
  }

  peek(): number {
    const byte = this.bytes[this.position];
    if (byte === undefined) throw OUT_OF_BYTES;
    return byte;
  }

  signed(size: number): number {
    if (this.position + size > this.bytes.length) throw OUT_OF_BYTES;
    this.position += size;
    return this.bytes.readIntLE(this.position - size, size);
  }

  unsigned(size: number): number {
    const value = this.signed(size);
    return value < 0 ? value + 2 ** (8 * size) : value;
  }

  private get modRm(): number {
    return (this.modRmByte ??= this.unsigned(1));
  }

  get mod(): number {
    return this.modRm >> 6;
  }

  get reg(): number {
    return (this.modRm >> 3) & 7;
  }

  get rm(): number {
    return this.modRm & 7;
  }

  has(prefix: number): boolean {
    return this.prefixes.includes(prefix);
  }

  /** Whether the prefix is there; its last occurrence is then printed as `name`. */
  use(prefix: number, name = ""): boolean {
    const index = this.prefixes.lastIndexOf(prefix);
    if (index >= 0) this.renamed[index] = name;
    return index >= 0;
  }

  useRex(bit: number): boolean {
    if (this.rex & bit) this.rexUsed |= bit | REX;
    return (this.rex & bit) !== 0;
  }

  operandBits(): Bits {
    if (this.useRex(REX_W)) return 64;
    return this.use(OPERAND_SIZE) ? 16 : 32;
  }

  /** The width of a push, a pop or a near branch, which REX.W cannot raise. */
  stackBits(): Bits {
    if (!(this.rex & REX_W) && this.use(OPERAND_SIZE)) return 16;
    return this.long ? 64 : 32;
  }

  addressBits(): Bits {
    const bits = this.long ? 64 : 32;
    return this.use(ADDRESS_SIZE) ? ((bits / 2) as Bits) : bits;
  }

  /** `%gs:`, or nothing. Long mode ignores all overrides but FS and GS. */
  segment(): string {
    const active = this.prefixes.findLast((prefix) => prefix in SEGMENTS && (!this.long || prefix >= 0x64));
    if (active === undefined || this.renamed.includes("notrack")) return "";
    this.useSegment();
    return `%${SEGMENTS[active]}:`;
  }

  useSegment(name = ""): void {
    const last = this.prefixes.findLast((prefix) => prefix in SEGMENTS);
    if (last !== undefined) this.use(last, name);
  }
}
