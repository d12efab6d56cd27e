import type { Cursor } from "../binary/cursor.js";

/** The output of an LZ77 decoder: bytes taken from the input, and bytes repeated from earlier output. */
export class PageWriter {
  private readonly output: Buffer;
  private written = 0;

  constructor(
    private readonly input: Cursor,
    limit: number,
  ) {
    this.output = Buffer.allocUnsafe(limit);
  }

  literals(count: number): void {
    this.copy(this.input.bytes, this.input.skip(count), count);
  }

  repeat(distance: number, count: number): void {
    this.copy(this.output, distance > 0 ? this.written - distance : -1, count);
  }

  finish(): Buffer {
    return this.output.subarray(0, this.written);
  }

  /** Byte by byte, since a repeat may overlap what it writes, and most are too short for a native call to pay. */
  private copy(source: Buffer, from: number, count: number): void {
    const { output } = this;
    const end = this.written + count;
    if (from < 0 || end > output.length) throw this.input.corrupt("a copy that leaves the page");
    for (let to = this.written; to < end;) output[to++] = source[from++]!;
    this.written = end;
  }
}
