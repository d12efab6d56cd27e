import assert from "node:assert/strict";
import { test } from "node:test";
import { Cursor } from "../../src/binary/cursor.js";
import { memorySource, pagedSource, sliceSource } from "../../src/binary/source.js";

const over = (digits, littleEndian = true) => new Cursor(Buffer.from(digits, "hex"), littleEndian, "sample");

test("64-bit values are exact in both byte orders", () => {
  assert.equal(over("d0015d82ffffffff").word(8), 0xffffffff825d01d0n);
  assert.equal(over("ffffffff825d01d0", false).word(8), 0xffffffff825d01d0n);
  assert.equal(over("0000000100000002", false).unsigned(8), 2 ** 32 + 2);
});

test("LEB128 matches the examples of the DWARF standard, and goes past 32 bits", () => {
  for (const [digits, value] of [
    ["7f", 127],
    ["8001", 128],
    ["b964", 12857],
    ["8080808010", 2 ** 32],
  ])
    assert.equal(over(digits).uleb(), value);
  for (const [digits, value] of [
    ["7e", -2],
    ["ff00", 127],
    ["817f", -127],
    ["ff7e", -129],
    ["8080808070", -(2 ** 32)],
  ])
    assert.equal(over(digits).sleb(), value);
  assert.equal(over("ffffffffffffffffff01").bigLeb(false), 2n ** 64n - 1n);
  assert.equal(over("ffffffffffffffffff7f").sleb(), -1);
});

test("running off the end names the data and the position", () => {
  const cursor = over("010203");
  cursor.u16();
  assert.throws(() => cursor.u16(), { name: "CorruptError", message: "sample: data ends early at offset 0x2" });
  assert.throws(() => over("6162").string(), /a string that does not end/);
  assert.throws(() => over("80".repeat(64)).uleb(), /a number that does not end/);
});

test("a slice keeps to its bounds, and a paged source gives the same bytes across pages", () => {
  const bytes = Buffer.from(Array.from({ length: 20_000 }, (_, index) => index % 251));
  const slice = sliceSource(memorySource("whole", bytes), "part", 100, 17_000);
  for (const offset of [0, 8190, 8192, 16_990])
    assert.deepEqual(pagedSource(slice).read(offset, 10), bytes.subarray(100 + offset, 110 + offset));
  assert.throws(() => pagedSource(slice).read(16_995, 10), /part: truncated or corrupt/);
  assert.throws(() => slice.read(NaN, 1), /part: truncated or corrupt/);
});
