/** As the zstd program's own default. The decoder allocates the whole window, and moves it for every block. */
export const MAX_ZSTD_WINDOW = 1 << 27;

/** The sizes that a zstd frame's header declares (RFC 8878, 3.1.1.1). Missing bytes count as zeros. */
export function zstdSizes(frame: Uint8Array): { window: number; content: number | undefined } {
  const [flags = 0, descriptor = 0] = frame.subarray(4, 6);
  const singleSegment = (flags >> 5) & 1;
  const width = flags >> 6 ? 1 << (flags >> 6) : singleSegment;
  const start = 6 - singleSegment + [0, 1, 2, 4][flags & 3]!;
  const stored = frame.subarray(start, start + width).reduceRight((value, byte) => value * 256 + byte, 0);
  const content = stored + (width === 2 ? 256 : 0);
  return {
    window: singleSegment ? content : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8),
    content: width === 0 ? undefined : content,
  };
}
