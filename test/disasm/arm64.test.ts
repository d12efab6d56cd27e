import assert from "node:assert/strict";
import { test } from "node:test";
import { disassemble } from "../../src/disasm/disassemble.js";

// A word, and what GNU objdump 2.40 prints for it at address 0.
const CASES = [
  [0xf9400c00, "ldr\tx0, [x0, #24]"],
  [0xa9bf7bfd, "stp\tx29, x30, [sp, #-16]!"],
  [0xa8c17bfd, "ldp\tx29, x30, [sp], #16"],
  [0xb85fc020, "ldur\tw0, [x1, #-4]"],
  [0x38616802, "ldrb\tw2, [x0, x1]"],
  [0xf8607821, "ldr\tx1, [x1, x0, lsl #3]"],
  [0xb9800420, "ldrsw\tx0, [x1, #4]"],
  [0xf9800011, "prfm\tpstl1strm, [x0]"],
  [0xc85f7c20, "ldxr\tx0, [x1]"],
  [0x8802fc20, "stlxr\tw2, w0, [x1]"],
  [0xc8e0fc41, "casal\tx0, x1, [x2]"],
  [0xb820003f, "stadd\tw0, [x1]"],
  [0x910003fd, "mov\tx29, sp"],
  [0xd10083ff, "sub\tsp, sp, #0x20"],
  [0x7100041f, "cmp\tw0, #0x1"],
  [0x92800160, "mov\tx0, #0xfffffffffffffff4    \t// #-12"],
  [0x52a00020, "mov\tw0, #0x10000               \t// #65536"],
  [0xf2fbd5a0, "movk\tx0, #0xdead, lsl #48"],
  [0xb200c3e0, "mov\tx0, #0x101010101010101     \t// #72340172838076673"],
  [0x92400400, "and\tx0, x0, #0x3"],
  [0xd37df000, "lsl\tx0, x0, #3"],
  [0x93407c00, "sxtw\tx0, w0"],
  [0x53041c00, "ubfx\tw0, w0, #4, #4"],
  [0xaa0103e0, "mov\tx0, x1"],
  [0x8b21c800, "add\tx0, x0, w1, sxtw #2"],
  [0xeb01001f, "cmp\tx0, x1"],
  [0x1a9f17e0, "cset\tw0, eq\t// eq = none"],
  [0xfa400804, "ccmp\tx0, #0x0, #0x4, eq\t// eq = none"],
  [0x9b027c20, "mul\tx0, x1, x2"],
  [0x9ac20820, "udiv\tx0, x1, x2"],
  [0xdac00c00, "rev\tx0, x0"],
  [0xd0000000, "adrp\tx0, 0x2000"],
  [0x94000010, "bl\t0x40"],
  [0x54000041, "b.ne\t0x8  // b.any"],
  [0x36180040, "tbz\tw0, #3, 0x8"],
  [0xb4ffffe0, "cbz\tx0, 0xfffffffffffffffc"],
  [0xd65f03c0, "ret"],
  [0xd63f0020, "blr\tx1"],
  [0xd4210000, "brk\t#0x800"],
  [0xd503233f, "paciasp"],
  [0xd503245f, "bti\tc"],
  [0xd5033b9f, "dsb\tish"],
  [0xd50342df, "msr\tdaifset, #0x2"],
  [0xd5384100, "mrs\tx0, sp_el0"],
  [0xd518d080, "msr\ttpidr_el1, x0"],
  [0xd5300080, "mrs\tx0, dbgbvr0_el1"],
  [0xd5380440, "mrs\tx0, s3_0_c0_c4_2"],
  [0xd50b7e20, "dc\tcivac, x0"],
  [0xd508871f, "tlbi\tvmalle1"],
  [0x00000000, "udf\t#0"],
  [0xffffffff, ".inst\t0xffffffff ; undefined"],
  [0x4c407020, "ld1\t{v0.16b}, [x1]"],
  [0x4cdf2000, "ld1\t{v0.16b-v3.16b}, [x0], #64"],
  [0x6f00e400, "movi\tv0.2d, #0x0"],
];

async function decode(word, address = 0n) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(word);
  return (await disassemble(bytes, address, { arch: "arm64" }))[0];
}

test("arm64 reads as objdump reads it", async () => {
  for (const [word, expected] of CASES) assert.equal((await decode(word)).text, expected);
});

test("adrp counts from the instruction's page", async () => {
  assert.equal((await decode(0xd0000000, 0xffff800080010ffcn)).target, 0xffff800080012000n);
});
