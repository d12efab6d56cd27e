import assert from "node:assert/strict";
import { test } from "node:test";
import { kdumpDump } from "../support/built/formats.js";
import { BuiltMachine } from "../support/built/machine.js";
import { openBuilt } from "../support/built/open.js";

const arm64 = (pageShift, bits, more = {}) => ({ arch: "arm64", pageShift, bits, ...more });
const MODES = {
  "x86-64, 4 levels": { bits: 48 },
  "x86-64, 5 levels": { bits: 57, ram: 2 ** 51 },
  "x86-64, encrypted memory": { bits: 48, encrypted: 1n << 47n },
  "arm64, 4K, 39 bits": arm64(12, 39),
  "arm64, 4K, 48 bits": arm64(12, 48),
  "arm64, 4K, 52 bits": arm64(12, 52, { ram: 2 ** 51 + 2 ** 50 + 2 ** 49 }),
  "arm64, 4K, built for 52 bits on 48": arm64(12, 48, { builtFor: 52 }),
  "arm64, 16K, 47 bits": arm64(14, 47),
  "arm64, 16K, 48 bits": arm64(14, 48),
  "arm64, 16K, 52 bits": arm64(14, 52, { ram: 2 ** 50 }),
  "arm64, 16K, built for 52 bits on 47": arm64(14, 47, { builtFor: 52 }),
  "arm64, 64K, 42 bits": arm64(16, 42),
  "arm64, 64K, 48 bits": arm64(16, 48),
  "arm64, 64K, 52 bits": arm64(16, 52, { ram: 2 ** 51 + 2 ** 48 }),
  "arm64, 64K, built for 52 bits on 48": arm64(16, 48, { builtFor: 52 }),
};

for (const [name, options] of Object.entries(MODES)) {
  test(`${name}: reads across pages and from a huge page, and knows what is not mapped`, () => {
    const built = new BuiltMachine(options);
    const edge = built.heap + BigInt(built.pageSize);
    // The later page first, so that the two are not in order in physical memory.
    built.write(edge, Buffer.from("second\0"));
    built.write(edge - 6n, Buffer.from("first "));
    const hugeSize = 2 ** (2 * built.pageShift - 3);
    const huge = built.heap + BigInt(4 * hugeSize);
    built.map(huge, 8 * hugeSize, 1);
    built.block(9 * hugeSize - 4096).write("huge");

    const { memory } = openBuilt(built).machine;
    assert.equal(memory.string(edge - 6n), "first second");
    assert.equal(memory.read(edge - 3n, 6).toString(), "st sec");
    assert.equal(memory.string(huge + BigInt(hugeSize - 4096)), "huge");
    assert.throws(() => memory.u64(huge), /is not in the dump/);
    assert.throws(() => memory.u64(edge + BigInt(built.pageSize)), /is not mapped/);
    assert.throws(() => memory.u64(0x18n), /0x18 is not a kernel address/);
  });
}

test("arm64 ignores a pointer's tag", () => {
  const built = new BuiltMachine({ arch: "arm64" });
  const address = built.data(Buffer.from("tagged\0"));
  assert.equal(openBuilt(built).machine.memory.string(address ^ (0x0bn << 56n)), "tagged");
});

test("the kernel image can be read when its page tables are lost", () => {
  const built = new BuiltMachine();
  const [inImage, outside] = [built.data(Buffer.from("image\0")), built.allocate(8)];
  built.blocks.delete(built.root);
  const { memory } = openBuilt(built).machine;
  assert.equal(memory.string(inImage), "image");
  assert.throws(() => memory.u64(outside), /is not in the dump/);
});

test("an old kernel's phys_base comes from the dump's header", () => {
  const built = new BuiltMachine({ ram: 0x1000000 });
  built.info.delete("NUMBER(phys_base)");
  const address = built.write(built.heap, Buffer.from("old\0"));
  assert.equal(openBuilt(kdumpDump(built)).machine.memory.string(address), "old");
  assert.throws(() => openBuilt(built), /too old to locate/);
});

test("a read past the limit is refused before anything is allocated", () => {
  const built = new BuiltMachine();
  assert.throws(() => openBuilt(built).machine.memory.read(built.text, 2 ** 31), /cannot be right/);
});
