/** `0x…`, lower case and unpadded: the form of every address that we print. */
export function hex(value: bigint | number): string {
  return value < 0 ? `-0x${(-value).toString(16)}` : `0x${value.toString(16)}`;
}

/** At least this many digits, with no `0x`. */
export function paddedHex(value: bigint | number, digits: number): string {
  return value.toString(16).padStart(digits, "0");
}

/** Reads up to 64 bits of hex digits, with or without `0x`. */
export function parseHex(text: string): bigint | undefined {
  const digits = /^(?:0x)?([0-9a-f]{1,16})$/i.exec(text)?.[1];
  return digits === undefined ? undefined : BigInt(`0x${digits}`);
}
