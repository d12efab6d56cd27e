import assert from "node:assert/strict";
import { constants } from "node:os";
import { test } from "node:test";
import { explainAddress, likeliestArch } from "../../src/arch/address.js";
import { errnoName } from "../../src/arch/errno.js";
import { needs } from "../support/needs.js";

const minus = (number) => BigInt.asUintN(64, -BigInt(number));

// Architecture, address, the whole meaning but for its summary, a part of the summary, context.
const CASES = [
  ["x86_64", 0x18n, { kind: "null-pointer", offset: 0x18 }, "NULL + 0x18"],
  ["x86_64", 0x100n, { kind: "null-pointer", offset: 0x100 }, "NULL + 0x100"],
  ["x86_64", 0x5n, { kind: "null-pointer", offset: 5, ambiguous: true }, "ERR_PTR"],
  ["x86_64", 0x1a40n, { kind: "null-pointer", offset: 0x1a40, ambiguous: true }, "small number"],
  ["x86_64", 0x10n, { kind: "null-pointer", offset: 16, ambiguous: true }, "ZERO_SIZE_PTR", { isPointer: true }],
  ["x86_64", minus(0xa8), { kind: "null-pointer", offset: -0xa8 }, "container_of"],
  ["x86_64", minus(8), { kind: "null-pointer", offset: -8, ambiguous: true }, "ENOEXEC"],
  ["x86_64", minus(16), { kind: "error-pointer", offset: 0, errno: "EBUSY", ambiguous: true }, "container_of"],
  ["arm64", minus(19), { kind: "error-pointer", offset: 0, errno: "ENODEV" }, "ERR_PTR(-ENODEV)"],
  ["arm", 0xffffffedn, { kind: "error-pointer", offset: 0, errno: "ENODEV" }, "ENODEV"],
  ["x86_64", minus(509), { kind: "error-pointer", offset: 8, errno: "EPROBE_DEFER" }, "+ 0x8"],
  ["x86_64", minus(14), { kind: "error-pointer", offset: 0, errno: "EFAULT", ambiguous: true }, "EINVAL) + 0x8"],
  ["x86_64", minus(14), { kind: "error-pointer", offset: 0, errno: "EFAULT" }, "EFAULT", { isPointer: true }],
  ["x86_64", 0xdead000000000100n, { kind: "list-poison", offset: 0 }, "LIST_POISON1"],
  ["arm64", 0xdead00000000012an, { kind: "list-poison", offset: 8 }, "LIST_POISON2"],
  ["x86_64", 0xdead0000000000f8n, { kind: "list-poison", offset: -8 }, "LIST_POISON1"],
  ["x86_64", 0xdead000000200200n, { kind: "list-poison", offset: 0 }, "LIST_POISON2"],
  ["x86_64", 0xdead000000000200n, { kind: "list-poison", offset: 0, ambiguous: true }, "LIST_POISON2"],
  ["powerpc", 0x5deadbeef0000122n, { kind: "list-poison", offset: 0 }, "LIST_POISON2"],
  ["i386", 0x104n, { kind: "list-poison", offset: 4, ambiguous: true }, "NULL + 0x104"],
  ["arm", 0x00100104n, { kind: "list-poison", offset: 4, ambiguous: true }, "LIST_POISON1"],
  ["x86_64", 0xdead00000000eb9fn, { kind: "poison", offset: 0 }, "BPF_PTR_POISON"],
  ["x86_64", 0x6b6b6b6b6b6b6b83n, { kind: "freed-memory", offset: 0x18 }, "0x6b"],
  ["arm64", 0x006b6b6b6b6b6b6bn, { kind: "freed-memory", offset: 0 }, "0x6b"],
  ["mips", 0x6b6b6b77n, { kind: "freed-memory", offset: 12 }, "0x6b"],
  ["x86_64", 0xa56b6b6b6b6b6b6bn, { kind: "freed-memory", offset: 0 }, "0xa5"],
  ["i386", 0xa5a5a5a5n, { kind: "freed-memory", offset: 0 }, "0xa5"],
  ["arm64", 0x005a5a5a5a5a5a62n, { kind: "uninitialized-memory", offset: 8 }, "0x5a"],
  ["s390", 0x6b6b6b6b6b6b6000n, { kind: "freed-memory" }, "0x6b"],
  ["s390", 0xdead000000000000n, { kind: "list-poison" }, "list poison"],
  ["s390", 0n, { kind: "null-pointer" }, "NULL page"],
  ["x86_64", 0x7ffd12345678n, { kind: "user-address" }, "user-space"],
  ["riscv", 0xffffffedn, { kind: "user-address" }, "user-space", { wordSize: 8 }],
  ["i386", 0xbf801234n, { kind: "user-address", ambiguous: true }, "kernel address"],
  ["x86_64", 0x4847464544434241n, { kind: "non-canonical" }, '"ABCDEFGH"'],
  ["x86_64", 0xff11000003c00000n, { kind: "non-canonical", ambiguous: true }, "5-level"],
  ["x86_64", 0xdffffc0000000003n, { kind: "kasan-shadow", target: 0x18n }, "NULL + 0x18"],
  ["arm64", 0xdfff800000000003n, { kind: "kasan-shadow", target: 0x18n }, "NULL + 0x18"],
  ["x86_64", 0xfbd59c0000000020n, { kind: "kasan-shadow", target: 0xdead000000000100n }, "LIST_POISON1"],
  ["x86_64", 0xffffed1000000000n, { kind: "kasan-shadow", target: 0xffff888000000000n }, "shadow", { kasan: true }],
  ["x86_64", 0xdffffc0000000003n, { kind: "non-canonical" }, "non-canonical", { kasan: false }],
];

for (const [arch, address, expected, words, context] of CASES) {
  test(`0x${address.toString(16)} on ${arch} ${JSON.stringify(context ?? {})}`, () => {
    const { summary, ...meaning } = explainAddress(address, arch, context);
    assert.deepEqual(meaning, expected);
    assert.ok(summary.includes(words), summary);
  });
}

test("an ordinary kernel address means nothing by itself", () => {
  const ordinary = {
    x86_64: [0xffff888003c00000n, 0xffffffffc03ae3e0n, 0xffffc90000013e00n],
    arm64: [0xffffa646d9a70190n, 0xffff000002c00000n, 0xffffffc008010000n, 0xf5ff000002c00000n],
    riscv: [0xffffffff80002000n, 0xffffffd800200000n],
    powerpc: [0xc008000000410760n],
    i386: [0xc1000000n],
    s390: [0x3ff80001000n],
  };
  for (const [arch, addresses] of Object.entries(ordinary)) {
    for (const address of addresses) assert.equal(explainAddress(address, arch), undefined, address.toString(16));
  }
});

test("a value that is a pattern on one architecture only is read as that one's", () => {
  const values = [0x18n, 0xffffffedn, 0x006b6b6b6b6b6b6bn, 0xdfff800000000003n, 0xc1000000n];
  assert.deepEqual(values.map(likeliestArch), ["x86_64", "i386", "arm64", "arm64", "x86_64"]);
});

test("errno names agree with those of Linux's C library", needs("/proc/sys/kernel"), () => {
  for (const number of Object.values(constants.errno)) {
    assert.equal(constants.errno[errnoName(number, "x86_64")], number);
  }
  assert.equal(errnoName(133, "x86_64"), "EHWPOISON");
  assert.equal(errnoName(524, "mips"), "ENOTSUPP");
  assert.equal(errnoName(95, "mips"), undefined);
});
