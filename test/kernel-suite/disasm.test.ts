import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { memorySource, openFile } from "../../src/binary/source.js";
import { findSection, readElf, readSection } from "../../src/debuginfo/elf.js";
import { disassembleDump } from "../../src/disasm/around-pc.js";
import { objdumpListing } from "../../src/disasm/objdump.js";
import { fixture, scratch } from "../support/cli.js";
import { decodecode, trappingRows } from "../support/decodecode.js";
import { lab, needs, scripts } from "../support/lab.js";
import { seededRandom } from "../support/mutate.js";
import { shared } from "../support/needs.js";
import { assertOnlyMarkerDiffers, SCRIPT_ENV, scriptDecodecode, TRAP_NOTE, withoutMarker } from "../support/scripts.js";

const WINDOWS = 1000;
const SEED = Number(process.env.WINDOW_SEED ?? 612);

/** A bzImage's setup header says where its xz payload lies; the last four bytes of that are a size. */
function unpackBzImage(path) {
  const image = readFileSync(path);
  const start = (image[0x1f1] + 1) * 512 + image.readUInt32LE(0x248);
  const input = image.subarray(start, start + image.readUInt32LE(0x24c) - 4);
  return memorySource(path, execFileSync("xz", ["-dc"], { input, maxBuffer: 1 << 28 }));
}

const KERNELS = [
  {
    arch: "x86_64",
    file: lab("amd64-6.12/vmlinux"),
    open: openFile,
    logs: /^amd64/,
    tools: "",
    unit: 1,
    size: 64,
    pc: 42,
  },
  {
    arch: "i386",
    file: lab("i386-6.1/vmlinuz"),
    open: unpackBzImage,
    logs: /^i386/,
    tools: "",
    unit: 1,
    size: 64,
    pc: 42,
  },
  {
    arch: "arm64",
    file: lab("arm64-6.12/vmlinux"),
    open: openFile,
    logs: /^arm64/,
    tools: "aarch64-linux-gnu-",
    unit: 4,
    size: 20,
    pc: 16,
  },
];

function cutWindows({ file, open, unit }, size, count) {
  const elf = readElf(open(file));
  const text = readSection(elf, findSection(elf, ".text"));
  const random = seededRandom(SEED);
  const starts = Array.from({ length: count }, () => unit * random.below((text.length - size) / unit));
  return starts.map((start) => text.subarray(start, start + size));
}

/** Each window through as, strip and objdump, as the script does it, but all in one object. */
function objdumpRows({ arch, tools }, windows, flags = []) {
  const object = join(scratch(), "windows.o");
  writeFileSync(
    `${object}.s`,
    windows.map((bytes, index) => `.section .w${index},"ax"\n.byte ${[...bytes]}\n`).join(""),
  );
  execFileSync(`${tools}as`, [...(arch === "i386" ? ["--32"] : []), "-o", object, `${object}.s`]);
  execFileSync(`${tools}strip`, [object]);
  const output = execFileSync(`${tools}objdump`, ["-d", ...flags, object], { encoding: "latin1", maxBuffer: 1 << 28 });
  const sections = output.split("Disassembly of section").slice(1);
  assert.equal(sections.length, windows.length);
  return sections.map((section) => section.split("\n").filter((row) => row.includes("\t")));
}

const isInstruction = (row) => row.split("\t").length > 2;
const instructionStarts = (rows) => rows.filter(isInstruction).map((row) => parseInt(row, 16));

function dumpOf(bytes, pc, unit) {
  const words = Array.from({ length: bytes.length / unit }, (_, index) => {
    const word = bytes
      .readUIntLE(index * unit, unit)
      .toString(16)
      .padStart(2 * unit, "0");
    return index * unit !== pc ? word : unit === 1 ? `<${word}>` : `(${word})`;
  });
  return words.join(" ");
}

function codeLinesIn(folder, targets) {
  const logs = readdirSync(folder)
    .filter((name) => targets.test(name))
    .flatMap((name) => readdirSync(join(folder, name)).map((log) => readFileSync(join(folder, name, log), "latin1")));
  return logs.flatMap((log) => log.split("\n").filter((line) => line.includes("Code:")));
}

for (const kernel of KERNELS) {
  const { arch, unit, tools } = kernel;
  const env = SCRIPT_ENV[arch];
  const binutils = [`${tools}as`, `${tools}strip`, `${tools}objdump`];

  test(
    `${arch}: windows of kernel text read as objdump reads them`,
    needs(kernel.file, "xz", ...binutils),
    async (t) => {
      const windows = cutWindows(kernel, kernel.size, WINDOWS);
      const pcs = objdumpRows(kernel, windows, ["-z"]).map((rows) =>
        instructionStarts(rows).find((start) => start >= kernel.pc),
      );
      const [skipping, whole] = [[], ["-z"]].map((flags) => objdumpRows(kernel, windows, flags));
      const tails = objdumpRows(
        kernel,
        windows.map((bytes, index) => bytes.subarray(pcs[index])),
      );
      let [total, equal] = [0, 0];
      for (const [index, bytes] of windows.entries()) {
        const code = `Code: ${dumpOf(bytes, pcs[index], unit)}`;
        const { lines } = await decodecode(code, { env });
        const [marked, ...others] = trappingRows(lines);
        const start = parseInt(marked, 16);
        const length = marked.split("\t")[1].replaceAll(" ", "").length / 2;
        assert.ok(others.length === 0 && start <= pcs[index] && pcs[index] < start + length, code);

        const split = lines.indexOf("");
        const ours = [lines.slice(0, split).map((row) => withoutMarker(row)), lines.slice(split)];
        const all = instructionStarts(skipping[index]).includes(pcs[index]) ? skipping[index] : whole[index];
        [all, tails[index]].forEach((rows, part) => {
          const same = rows.filter((row) => ours[part].includes(row)).length;
          total += Math.max(rows.length, ours[part].length - 3);
          equal += same;
        });
      }
      t.diagnostic(`${equal} of ${total} lines (${((100 * equal) / total).toFixed(3)}%)`);
      assert.ok(equal / total >= 0.999, `${equal} of ${total}`);
    },
  );

  test(
    `${arch}: each sample's Code: line gives the script's output`,
    needs(scripts.decodecode, shared("samples"), ...binutils),
    async (t) => {
      // The script reads a CR after arm64's last word as one more word, which has a test of its own below.
      const lines = codeLinesIn(shared("samples"), kernel.logs).map(
        (line) => `${arch === "arm64" ? line.replace("\r", "") : line}\n`,
      );
      assert.ok(lines.length > 0);
      let misplaced = 0;
      for (const line of lines) {
        const [ours, theirs] = [(await decodecode(line, { env })).stdout, scriptDecodecode(line, env)];
        if (ours === theirs) continue;
        assertOnlyMarkerDiffers(ours, theirs, kernel.pc);
        misplaced++;
      }
      t.diagnostic(`${lines.length} lines, in ${misplaced} of which the script marks the wrong instruction`);
    },
  );

  test(`${arch}: PC and --objdump give the script's output`, needs(scripts.decodecode, ...binutils), async () => {
    const line = codeLinesIn(fixture("logs"), kernel.logs).find((text) => /[<(][0-9a-f]+[>)]/.test(text));
    const input = `${line.trim()}\n`;
    for (const pc of [
      0x1000n,
      0xffe0n,
      0xc1234568n,
      ...(arch === "i386" ? [] : [0xffffffff81234568n, 0x123456789a0n]),
    ]) {
      const expected = scriptDecodecode(input, { ...env, PC: `0x${pc.toString(16)}` });
      assert.equal((await decodecode(input, { env, pc })).stdout, expected);
      assert.equal((await decodecode(input, { env, pc, list: objdumpListing(`${tools}objdump`) })).stdout, expected);
    }
  });

  if (unit !== 1) continue;
  test(
    `${arch}: the report's instructions before the PC are the kernel's own`,
    needs(kernel.file, "xz", ...binutils),
    async (t) => {
      // objdump has fallen into step long before the last 64 bytes of each window.
      const windows = cutWindows(kernel, 400, WINDOWS);
      let [right, shown] = [0, 0];
      for (const [index, rows] of objdumpRows(kernel, windows, ["-z"]).entries()) {
        const starts = instructionStarts(rows);
        const pc = starts.find((start) => start >= 350);
        const lines = await disassembleDump(arch, dumpOf(windows[index].subarray(pc - 42, pc + 22), 42, 1));
        right += Number(lines.every(({ offset }) => starts.includes(pc + offset)));
        shown -= lines[0].offset;
      }
      t.diagnostic(`${right} of ${WINDOWS} dumps, with ${shown / WINDOWS} of the 42 bytes before the PC shown`);
      assert.ok(right >= 0.995 * WINDOWS && shown > 20 * WINDOWS);
    },
  );
}

const SCRIPT_MISTAKES = [
  ["a CR after arm64's last word", "Code: d65f03c0 (d4210000) \r\n", "arm64", "   4:*\td4210000 \tbrk\t#0x800"],
  ["bytes that spell the next mnemonic", "Code: 00 00 ad 90 <0f> 0b\n", "x86_64", "   4:*\t0f 0b                \tud2"],
  ["a marked first byte", "Code: <0f> 0b 90\n", "x86_64", "   0:*\t0f 0b                \tud2"],
  [
    "a PC after a run of zeros",
    `Code: 90 ${"00 ".repeat(16)}90 <0f> 0b 90\n`,
    "x86_64",
    "  12:*\t0f 0b                \tud2",
  ],
  [
    "a PC in a run of zeros",
    `Code: 90 ${"00 ".repeat(8)}<00> 00 00 00 90\n`,
    "x86_64",
    "   9:*\t00 00                \tadd    %al,(%rax)",
  ],
  ["unreadable words", "Code: ???????? d65f03c0 (d4210000)\n", "arm64", "   4:*\td4210000 \tbrk\t#0x800"],
];

for (const [name, input, arch, row] of SCRIPT_MISTAKES) {
  test(
    `the script goes wrong on ${name}, and we do not`,
    needs(scripts.decodecode, "as", "aarch64-linux-gnu-as"),
    async () => {
      const { lines, stdout } = await decodecode(input, { env: SCRIPT_ENV[arch] });
      assert.deepEqual(trappingRows(lines), [row + TRAP_NOTE]);
      assert.doesNotMatch(stdout, /udf/);
      assert.notEqual(scriptDecodecode(input, SCRIPT_ENV[arch]), stdout);
    },
  );
}
