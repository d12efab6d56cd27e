/** Mask and value of BL, BLR, and BLR's authenticating forms. */
const CALLS = [
  [0xfc000000, 0x94000000],
  [0xfffffc1f, 0xd63f0000],
  [0xfefff800, 0xd63f0800],
] as const;

export function isArm64Call(word: number): boolean {
  return CALLS.some(([mask, value]) => (word & mask) >>> 0 === value);
}
