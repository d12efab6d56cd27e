// Which architecture a `Code:` dump is for. The dump does not say, so the environment, the vmlinux and the log do.
import type { Arch } from "../arch/arch.js";
import { type CodeDump, dumpTarget } from "./code-dump.js";
import type { CodeTarget } from "./instruction.js";

export type Clue = Pick<CodeTarget, "arch" | "bigEndian" | "wordSize"> | "unsupported";

/** As ARCH and toolchain prefixes spell them. Plain `x86` says nothing that the dump's form does not. */
const NAMES: [RegExp, Clue][] = [
  [/^(x86_64|amd64)/, { arch: "x86_64" }],
  [/^i[3-6]86/, { arch: "i386" }],
  [/^(arm64|aarch64)/, { arch: "arm64" }],
  [/^arm/, { arch: "arm" }],
  [/^riscv32/, { arch: "riscv", wordSize: 4 }],
  [/^riscv/, { arch: "riscv" }],
  [/^mips/, { arch: "mips" }],
  [/^(powerpc|ppc)64(le|el)|^powerpc$/, { arch: "powerpc" }],
  [/^(powerpc|ppc)64/, { arch: "powerpc", bigEndian: true }],
  [/^(powerpc|ppc)/, { arch: "powerpc", bigEndian: true, wordSize: 4 }],
  [/^s390/, { arch: "s390" }],
];

/** Other architectures that print a `Code:` dump, which must not be read as one of ours. */
const UNSUPPORTED = /^(loongarch|sparc|sh|superh|parisc|hppa|alpha|m68k|xtensa|csky|openrisc|or1k|arc)/;
const UNSUPPORTED_REGISTERS = /\b(?:ESTAT|TSTATE|IASQ): /;

/** Labels that only one architecture's register dump has. */
const REGISTER_LABELS: [RegExp, Clue][] = [
  [/\bR(?:IP|AX): /, { arch: "x86_64" }],
  [/\bE(?:IP|AX): /, { arch: "i386" }],
  [/\b(?:pstate|x29): /, { arch: "arm64" }],
  [/\bpsr: /, { arch: "arm" }],
  [/\bs?badaddr: [0-9a-f]{8} /, { arch: "riscv", wordSize: 4 }],
  [/\bs?badaddr: /, { arch: "riscv" }],
  [/\bPrId +: /, { arch: "mips" }],
  [/\bMSR: +[0-9a-f]{16} <[A-Z,]*\bLE\b/, { arch: "powerpc" }],
  [/\bMSR: +[0-9a-f]{16} </, { arch: "powerpc", bigEndian: true }],
  [/\bMSR: +[0-9a-f]{8} </, { arch: "powerpc", bigEndian: true, wordSize: 4 }],
  [/\bKrnl PSW /, { arch: "s390" }],
];
const ANY_LABEL = new RegExp(
  [...REGISTER_LABELS.map(([label]) => label), UNSUPPORTED_REGISTERS].map(({ source }) => source).join("|"),
);

export function environmentClues({
  ARCH = "",
  CROSS_COMPILE = "",
  AFLAGS = "",
}: Record<string, string | undefined>): Clue[] {
  const toolchain = CROSS_COMPILE.slice(CROSS_COMPILE.lastIndexOf("/") + 1);
  if (UNSUPPORTED.test(ARCH || toolchain)) return ["unsupported"];
  const flag = /(?:^|\s)--(32|64)(?:\s|$)/.exec(AFLAGS)?.[1];
  const names = [flag ? (flag === "32" ? "i386" : "x86_64") : "", ARCH, toolchain];
  return names.flatMap((name) => NAMES.find(([pattern]) => pattern.test(name))?.[1] ?? []);
}

export function lineClue(line: string): Clue | undefined {
  if (!ANY_LABEL.test(line)) return undefined;
  return REGISTER_LABELS.find(([label]) => label.test(line))?.[1] ?? "unsupported";
}

/** By the first clue that fits the dump's form, or else `guessed` from the form alone. */
export function chooseTarget(
  dump: CodeDump,
  clues: (Clue | undefined)[],
): (CodeTarget & { guessed?: boolean }) | undefined {
  for (const clue of clues) {
    if (clue === "unsupported") return undefined;
    const target = clue && dumpTarget(clue.arch, dump);
    if (!target) continue;
    // `ARCH=powerpc` leaves the byte order and the word size to the other clues.
    const agreeing = clues.filter((other) => typeof other === "object" && other.arch === target.arch);
    return Object.assign(target, ...agreeing.reverse());
  }
  return { ...dumpTarget(likeliestArch(dump), dump)!, guessed: true };
}

function likeliestArch({ bytes, unit, marker, pc = 0, listing }: CodeDump): Arch {
  if (unit === 1) return listing ? "s390" : "x86_64";
  // Before the PC, MIPS prints three words, arm four, RISC-V eight or more, and PowerPC twelve.
  const wordsBefore = pc / unit;
  if (marker === "<") return unit === 2 || wordsBefore === 3 ? "mips" : "powerpc";
  if (unit === 2) return wordsBefore > 4 ? "riscv" : "arm";
  // Most arm instructions start with the condition "always"; no general-purpose one of arm64 starts with E0 to E9.
  return bytes.some((byte, index) => index % 4 === 3 && byte >= 0xe0 && byte <= 0xe9) ? "arm" : "arm64";
}
