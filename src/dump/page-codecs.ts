import { Cursor } from "../binary/cursor.js";
import { loadPackage } from "../binary/load-package.js";
import { decompressLzo } from "./lzo.js";
import { decompressSnappy } from "./snappy.js";

type Decompress = (data: Buffer, size: number) => Uint8Array;

interface Codec {
  /** Its bit, in a page's flags and in the header's status. */
  flag: number;
  name: string;
  load(): Decompress;
}

const ZSTD_MAGIC = 0xfd2fb528;

/** The size that a zstd frame declares, checked because the decoder allocates that much. */
function zstdContentSize(data: Buffer): number | undefined {
  const cursor = new Cursor(data, true, "zstd data");
  if (cursor.u32() !== ZSTD_MAGIC) throw cursor.corrupt("no frame");
  const descriptor = cursor.u8();
  const singleSegment = (descriptor >> 5) & 1;
  const width = descriptor >> 6 ? 1 << (descriptor >> 6) : singleSegment;
  cursor.skip(1 - singleSegment + [0, 1, 2, 4][descriptor & 3]!);
  return width === 0 ? undefined : cursor.unsigned(width) + (width === 2 ? 256 : 0);
}

export const CODECS: Codec[] = [
  {
    flag: 0x1,
    name: "zlib",
    load() {
      const { inflateSync } = loadPackage<typeof import("node:zlib")>("node:zlib");
      // With room to spare, zlib sees the end of the data without asking for a second buffer.
      return (data, size) => inflateSync(data, { chunkSize: size + 8, maxOutputLength: size });
    },
  },
  { flag: 0x2, name: "lzo", load: () => decompressLzo },
  { flag: 0x4, name: "snappy", load: () => decompressSnappy },
  {
    flag: 0x20,
    name: "zstd",
    load() {
      const { decompress } = loadPackage<typeof import("fzstd")>("fzstd");
      return (data, size) =>
        (zstdContentSize(data) ?? size) === size ? decompress(data, new Uint8Array(size)) : new Uint8Array();
    },
  },
];

const loaded = new Map<Codec, Decompress>();

/** A page of exactly `size` bytes, or undefined where the data is damaged. */
export function decodePage(data: Buffer, flags: number, size: number): Buffer | undefined {
  const codec = CODECS.find(({ flag }) => flags & flag);
  if (!codec) return data.length === size ? data : undefined;
  const decompress = loaded.get(codec) ?? codec.load();
  loaded.set(codec, decompress);
  try {
    const page = decompress(data, size);
    return page.length === size ? Buffer.from(page.buffer, page.byteOffset, size) : undefined;
  } catch {
    // Each library has errors of its own, and all mean the same here.
    return undefined;
  }
}
