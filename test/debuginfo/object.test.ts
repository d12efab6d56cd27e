import assert from "node:assert/strict";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { decompressSource } from "../../src/binary/decompress.js";
import { memorySource } from "../../src/binary/source.js";
import { openObject } from "../../src/debuginfo/object.js";
import { decode, symbolize } from "../../src/index.js";
import { fixture, scratch } from "../support/cli.js";
import { codesOf, linesOf, samplePanic } from "../support/logs.js";

const linked = readFileSync(fixture("objects/linked"));

function saved(name, bytes) {
  const path = join(scratch(), name);
  writeFileSync(path, bytes);
  return path;
}

test("a stripped file is read through its separate debug file", async () => {
  const { frames } = await symbolize(fixture("objects/linked.stripped"), ["give_up+0x4"]);
  assert.deepEqual(linesOf(frames[0]), ["first.c:16"]);
});

test("a separate debug file of another build is not used", async () => {
  const path = saved("linked.stripped", readFileSync(fixture("objects/linked.stripped")));
  copyFileSync(fixture("objects/x86_64-gcc-dwarf5.o"), join(path, "../linked.debug"));
  await assert.rejects(openObject(path), /is stripped, and has no symbols or debug info; pass the vmlinux/);
});

test("a file with symbols alone gives names, and says why it gives no lines", async () => {
  const result = await symbolize(saved("vmlinux", readFileSync(fixture("objects/linked.symbols"))), [
    "0xffffffff8100003c",
  ]);
  assert.deepEqual([result.frames[0].function, result.frames[0].unresolved], ["give_up", "the file has no debug info"]);
  assert.deepEqual(codesOf(result), ["no-debug-info"]);
});

test("a compressed vmlinux is read", async () => {
  const { frames } = await symbolize(saved("vmlinux.gz", gzipSync(linked)), ["give_up+0x4"]);
  assert.deepEqual(linesOf(frames[0]), ["first.c:16"]);
});

test("decompression stops at its limit, and large output reads back from disk", async () => {
  const bytes = Buffer.alloc(20 << 20, "oops");
  const packed = memorySource("packed", gzipSync(bytes, { level: 1 }));
  await assert.rejects(decompressSource(packed, "gzip", 1 << 20), /packed: decompresses to more than 1048576 bytes/);
  const source = await decompressSource(packed, "gzip");
  assert.deepEqual([source.size, source.read(source.size - 3, 3).toString()], [bytes.length, "ops"]);
  source.close();
});

const withMagic = (at, magic) => Buffer.concat([Buffer.alloc(at), Buffer.from(magic, "latin1"), Buffer.alloc(64)]);

for (const [name, bytes, expected] of [
  ["vmlinuz", withMagic(0x202, "HdrS"), /vmlinuz: is a compressed x86 kernel.*pass the vmlinux/],
  ["Image.gz", gzipSync(withMagic(0x38, "ARMd")), /Image.gz: is an arm64 Image.*pass the vmlinux/],
  ["cut", linked.subarray(0, 2000), /cut: truncated: it has 2000 bytes.*copy or download/],
  ["empty", Buffer.alloc(0), /empty: is empty/],
  ["System.map", readFileSync(fixture("objects/linked.map")), /is a System.map, which --system-map takes/],
  ["crashlab.ko", readFileSync(fixture("quickstart/crashlab.ko")), /is a module.*pass modules with -m/],
]) {
  test(`${name} in place of a vmlinux is named for what it is`, async () => {
    await assert.rejects(decode(samplePanic(["halt+0x1/0x14"]), { vmlinux: saved(name, bytes) }), {
      message: expected,
    });
  });
}

test("a zstd file that declares a huge window is refused before that is allocated", async () => {
  // An empty frame with a window of 1 GiB, and one with 1 MiB.
  const frame = (window) => memorySource("m.ko.zst", Buffer.from(`28b52ffd00${window}010000`, "hex"));
  await assert.rejects(decompressSource(frame("a0"), "zstd"), /m.ko.zst: needs over 128 MiB/);
  assert.equal((await decompressSource(frame("50"), "zstd")).size, 0);
});
