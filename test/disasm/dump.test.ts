import assert from "node:assert/strict";
import { test } from "node:test";
import { ARCHES } from "../../src/arch/arch.js";
import { disassembleDump } from "../../src/disasm/around-pc.js";
import { MAX_DUMP_BYTES, parseCodeDump } from "../../src/disasm/code-dump.js";
import { disassemble } from "../../src/disasm/disassemble.js";
import { fuzz } from "../support/mutate.js";

const X86 =
  "40 00 90 90 90 90 90 90 90 90 90 90 90 90 90 90 90 90 f3 0f 1e fa 0f 1f 44 00 00 8b 05 4d 23 00 00 85 c0 74 05 " +
  "c3 cc cc cc cc <0f> 0b 66 0f 1f 44 00 00 48 c7 c7 b0 52";

const DUMPS = [
  ["powerpc", "<429f0005> 7c0802a6", ["0 bcl 20, 31, pc+0x4", "4 mflr r0"]],
  ["mips", "<41010801>", ["0 .inst 0x41010801"]],
  ["arm64", "d0000000 34000040 (f9400c00) ", ["-8 adrp x0, page+0x2000", "-4 cbz w0, pc+0x4", "0 ldr x0, [x0, #24]"]],
  ["arm", "ebfffffc e5932000 (e592200c)", ["-8 bl pc-0x10", "-4 ldr r2, [r3]", "0 ldr r2, [r2, #0xc]"]],
  ["arm", "2000 bf08 2001 (f8d3) 2000 f8d3", ["-4 it eq", "-2 moveq r0, #1", "0 ldr.w r2, [r3]"]],
  ["riscv", "0001 c111 (3783) 0185 f0ef ff9f", ["-2 c.beqz a0, pc+0x2", "0 ld a5, 0x18(a0)", "4 jal pc-0x4"]],
  [
    "mips",
    "8c425210 <8c42000c> 10000005  0c040000 ",
    ["-4 lw $v0, 0x5210($v0)", "0 lw $v0, 0xc($v0)", "4 b pc+0x1c", "8 jal 0x100000"],
  ],
  [
    "powerpc",
    "XXXXXXXX 00000000\ne92a0000 <e9290018> 4bfffff1",
    ["-8 .inst 0x00000000", "-4 ld r9, 0(r10)", "0 ld r9, 0x18(r9)", "4 bl pc-0xc"],
  ],
  [
    "s390",
    "#000003ff7fd02462: 07fe\t\tbcr\t15,%r14\n>000003ff7fd02464: b90400ef\t\tlgr\t%r14,%r15",
    ["-2 br %r14", "0 lgr %r14, %r15"],
  ],
];

const summary = (lines) => lines.map(({ offset, text }) => `${offset} ${text}`);

for (const [arch, dump, expected] of DUMPS) {
  test(`${arch}: ${dump.slice(0, 24)}`, async () =>
    assert.deepEqual(summary(await disassembleDump(arch, dump)), expected));
}

test("an x86 dump loses its ragged ends, and its instructions meet the PC", async () => {
  const lines = await disassembleDump("x86_64", X86);
  assert.equal(lines[0].text, "nop");
  assert.deepEqual(summary(lines).slice(-10, -7), ["-15 mov 0x234d(%rip),%eax", "-9 test %eax,%eax", "-7 je pc+0x0"]);
  assert.deepEqual(lines.at(-1), { offset: 2, bytes: "66 0f 1f 44 00 00", text: "nopw 0x0(%rax,%rax,1)" });
});

test("an invalid instruction at the PC is shown, and nothing after it", async () => {
  assert.deepEqual(summary(await disassembleDump("x86_64", "<ff> ff 90 90")), ["0 (bad)"]);
});

test("big-endian code from a file reads as its little-endian twin", async () => {
  for (const [target, bytes, text] of [
    [{ arch: "powerpc" }, "e9290018", "ld\tr9, 0x18(r9)"],
    [{ arch: "mips" }, "8c42000c", "lw\t$v0, 0xc($v0)"],
    [{ arch: "arm" }, "e5932000", "ldr\tr2, [r3]"],
    [{ arch: "arm", compact: true }, "4770", "bx\tlr"],
  ]) {
    const [big] = await disassemble(Buffer.from(bytes, "hex"), 0n, { ...target, bigEndian: true });
    const [little] = await disassemble(Buffer.from(bytes, "hex").reverse(), 0n, target);
    assert.deepEqual([big.text, little.text], [text, text]);
  }
});

test("what is not a dump gives no instructions", async () => {
  const malformed = [
    "",
    "Bad RIP value.",
    "0f <0b",
    "<0f> <0b>",
    "<0f) 0b",
    "0f 0b0 <90>",
    "90 <??>",
    "(f9400c00)",
    "90 90",
  ];
  for (const text of malformed) assert.deepEqual(await disassembleDump("x86_64", text), [], text);
});

test("a dump past the size limit is refused", () => {
  assert.equal(parseCodeDump("90 ".repeat(MAX_DUMP_BYTES)).bytes.length, MAX_DUMP_BYTES);
  assert.equal(parseCodeDump("90 ".repeat(MAX_DUMP_BYTES + 1)), undefined);
});

test("any bytes fall into instructions, with none lost", async () => {
  const targets = [
    ...ARCHES.map((arch) => ({ arch })),
    { arch: "arm", compact: true },
    { arch: "mips", compact: true },
  ];
  const run = async (bytes, random) => {
    for (const target of targets) {
      const instructions = await disassemble(bytes, random.pick([0n, 0xffffffff81000000n, -4n]), target);
      assert.deepEqual(Buffer.concat(instructions.map((each) => each.bytes)), bytes);
      for (const { text } of instructions) assert.doesNotMatch(text, /^$|(?<!; )undefined|NaN|false/);
    }
  };
  const noise = (_, random) => Buffer.from(Array.from({ length: random.below(70) }, () => random.below(256)));
  await fuzz([parseCodeDump(X86).bytes], run, { mutate: noise });
});

test("a damaged dump gives instructions or none", async () => {
  const run = async (text, random) => {
    const lines = await disassembleDump(random.pick(ARCHES), text);
    assert.ok(lines.every((line, index) => index === 0 || line.offset > lines[index - 1].offset));
  };
  await fuzz([X86, ...DUMPS.map(([, dump]) => dump)], run, { rounds: 400 });
});
