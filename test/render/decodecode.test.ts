import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fixture, oopsctl, scratch } from "../support/cli.js";
import { decodecode, trappingRows } from "../support/decodecode.js";
import { fuzz } from "../support/mutate.js";

const log = (name) => readFileSync(fixture("logs", `${name}.log`), "latin1");
const HEADING = "\nCode starting with the faulting instruction\n===========================================\n";

async function trap(input, options) {
  const [row] = trappingRows((await decodecode(input, options)).lines);
  return row.replace(/\s+/g, " ").replace(" <-- trapping instruction", "").trim();
}

test("the command prints the script's layout, with no binutils on PATH", () => {
  const input = "noise\n[    1.5] Code: 48 b8 22 01 00 00 00 00 ad de <48> 8b 00 48 8b \nRSP: 0018:0\n";
  const { status, stdout, stderr } = oopsctl(["decodecode"], { input });
  const expected =
    "[ 1.5] Code: 48 b8 22 01 00 00 00 00 ad de <48> 8b 00 48 8b\nAll code\n========\n" +
    "   0:\t48 b8 22 01 00 00 00 \tmovabs $0xdead000000000122,%rax\n" +
    "   7:\t00 ad de \n" +
    "   a:*\t48 8b 00             \tmov    (%rax),%rax\t\t<-- trapping instruction\n" +
    "   d:\t48                   \trex.W\n" +
    "   e:\t8b                   \t.byte 0x8b\n" +
    HEADING +
    "   0:\t48 8b 00             \tmov    (%rax),%rax\n" +
    "   3:\t48                   \trex.W\n" +
    "   4:\t8b                   \t.byte 0x8b\n";
  assert.deepEqual({ status, stdout, stderr }, { status: 0, stdout: expected, stderr: "" });
});

test("with no Code: line it says so, with the script's status", () => {
  const { status, stdout } = oopsctl(["decodecode"], { input: "nothing here\n" });
  assert.deepEqual({ status, stdout }, { status: 1, stdout: "Code line not found\n" });
});

test("a malformed line is passed through, with a warning", async () => {
  const { status, stdout, stderr } = oopsctl(["decodecode"], { input: "[  1.0] Code: 48 8g <0f> \x1b[31m\n" });
  assert.deepEqual({ status, stdout }, { status: 0, stdout: "[  1.0] Code: 48 8g <0f> \x1b[31m\n" });
  assert.match(stderr, /^oopsctl: warning: .*\\x1b.* is malformed/);
  for (const line of [
    "Code:",
    "Code: 0f <0b",
    "Code: <0f> <0b>",
    "Code: 0f0 <0b>",
    `Code: ${"90 ".repeat(30_000)}<90>`,
  ]) {
    const { lines, warnings } = await decodecode(line);
    assert.deepEqual([lines, warnings.map(({ code }) => code)], [[line], ["code-not-decoded"]]);
  }
});

test("code that the kernel could not read gives the script's empty listing", async () => {
  const x86 = "Code: Unable to access opcode bytes at 0xffffffffffffffd6.\n";
  const arm64 = "Code: ???????? (????????)\n";
  assert.equal((await decodecode(x86)).stdout, x86 + HEADING);
  assert.equal((await decodecode(arm64)).stdout, `${arm64}All code\n========\n${HEADING}`);
});

test("a dump may run over several lines, and the last dump counts", async () => {
  const whole = (await decodecode("Code: 90 48 8b 00 <0f> 0b 90\n")).stdout;
  assert.equal((await decodecode("Code: <cc>\nCode: 90 48\n 8b 00 <0f>\n0b 90\n\ncc\n")).stdout, whole);
  assert.equal((await decodecode("Code: 90 48\n[  1.0] 8b 00 <0f> 0b 90\n[  1.1] cc\n")).stdout, whole);
  assert.equal((await decodecode("Code: 90 48 8\nb 00 <0f> 0b 90\n")).stdout, whole);
  assert.equal((await decodecode(`Code: <90>${"\n90".repeat(300)}`)).lines[0], `Code: <90>${" 90".repeat(255)}`);
});

test("runs of zeros are elided as objdump elides them", async () => {
  const rows = async (bytes) =>
    (await decodecode(`Code: ${bytes}`)).lines.slice(4).map((row) => row.split("\t")[1].trim());
  assert.deepEqual(await rows(`90 ${"00 ".repeat(10)}90`), ["90", "...", "00 00", "90"]);
  assert.deepEqual(await rows("90 00 00"), ["90", "..."]);
  assert.deepEqual(await rows("90 00 00 00"), ["90", "00 00", "..."]);
});

test("the log tells the architecture", async () => {
  const expected = {
    "amd64-6.12/bug": "2a:* 0f 0b ud2",
    "arm64-6.12/null_read": "10:* f9400c00 ldr x0, [x0, #24]",
    "armhf-6.1/null_read": "10:* e592200c ldr r2, [r2, #0xc]",
    "mipsel-6.1/null_read": "c:* 8c42000c lw $v0, 0xc($v0)",
    "ppc64el-6.1/null_read": "24:* e9290018 ld r9, 0x18(r9)",
    "s390x-6.1/bug": "8:* af 00 00 00 mc 0, 0",
  };
  for (const [name, row] of Object.entries(expected)) {
    // The amd64 log ends with the user-space code that made the system call.
    const input = log(name).split("RIP: 0033")[0];
    assert.equal(await trap(input), row);
    assert.deepEqual((await decodecode(input)).warnings, []);
  }
  assert.match((await decodecode(log("i386-6.1/bug"))).stdout, /push {3}%ebp/);
});

test("the environment comes before the log, where it fits the dump", async () => {
  const x86 = "RAX: 0\nCode: 90 <40> 90\n";
  assert.equal(await trap(x86), "1:* 40 90 rex nop");
  assert.equal(await trap(x86, { env: { ARCH: "arm64" } }), "1:* 40 90 rex nop");
  for (const env of [{ AFLAGS: "-g --32" }, { ARCH: "i386" }, { ARCH: "x86", CROSS_COMPILE: "/opt/i686-linux-gnu-" }]) {
    assert.equal(await trap(x86, { env }), "1:* 40 inc %eax");
  }
  assert.equal(await trap("Code: (4770)", { env: { ARCH: "arm" } }), "0:* 4770 bx lr");
  assert.equal(await trap("Code: (9002)", { env: { CROSS_COMPILE: "riscv64-linux-gnu-" } }), "0:* 9002 c.ebreak");
});

test("with no clue the dump's form decides, and a doubtful guess is told", async () => {
  for (const [dump, row, warned] of [
    ["d65f03c0 (d4210000)", "4:* d4210000 brk #0x800", false],
    ["e3530000 (e7f001f2)", "4:* e7f001f2 udf #0x12", true],
    [`${"0001 ".repeat(8)}(9002) 8082`, "10:* 9002 c.ebreak", true],
  ]) {
    assert.equal(await trap(`Code: ${dump}`), row);
    assert.equal((await decodecode(`Code: ${dump}`)).warnings.length, Number(warned));
  }
});

test("another architecture's code is not read as one of ours", async () => {
  const code = "Code: 28c02084  <28c00085> 4c000020";
  for (const [input, env] of [
    [code, { ARCH: "loongarch" }],
    [`ESTAT: 00010000\n${code}`, {}],
  ]) {
    const { lines, warnings } = await decodecode(input, { env });
    assert.deepEqual(lines, [code]);
    assert.match(warnings[0].message, /not supported/);
  }
});

test("PC is a shell number, or bare hex", () => {
  const run = (PC) => oopsctl(["decodecode"], { input: "Code: 90 90 <eb> fc\n", env: { PC } });
  for (const pc of ["0xffffffff81000002", "ffffffff81000002", "-2130706430"]) {
    assert.match(run(pc).stdout, /^ffffffff81000002:\*\teb fc +\tjmp {4}0xffffffff81000000\t/m);
  }
  assert.deepEqual([run("here").status, run("here").stdout], [2, ""]);
});

test("--objdump runs that program, and says when it cannot", () => {
  const program = join(scratch(), "objdump");
  writeFileSync(program, '#!/bin/sh\nprintf "header\\n   0:\\t4770 \\t%s\\n" "$*"\n', { mode: 0o755 });
  const run = (path) => oopsctl(["decodecode", "--objdump", path], { input: "Code: (4770)\n", env: { ARCH: "arm" } });
  assert.match(
    run(program).stdout,
    /^ {3}0:\*\t4770 \t-D -b binary -EL -m arm -M force-thumb .*trapping instruction$/m,
  );
  const { status, stderr } = run(`${program}-absent`);
  assert.equal(status, 2);
  assert.match(stderr, /objdump-absent: no such program/);
});

test("a damaged log gives a listing with at most one marker, or is passed through", async () => {
  const names = [
    "amd64-6.12/bug",
    "arm64-6.12/bug",
    "i386-6.1/bug",
    "ppc64el-6.1/bug",
    "s390x-6.1/bug",
    "mipsel-6.1/bug",
  ];
  const around = (text) => text.slice(text.search(/Code:|Instruction dump:/) - 200).slice(0, 900);
  await fuzz(names.map(log).map(around), async (input) => {
    const { lines = [] } = await decodecode(input);
    assert.ok(trappingRows(lines).length <= 1);
  });
});
