import { hex } from "../../binary/hex.js";
import type { Access, CodeField, FaultCode } from "../arch.js";
import { bitsOf, byLevel, field, flag, type Meanings, setFlags } from "./fields.js";

const CLASSES: Meanings = {
  0x00: "undefined instruction, or an unknown reason",
  0x01: "trapped WFI or WFE",
  0x03: "trapped AArch32 MCR or MRC of CP15",
  0x04: "trapped AArch32 MCRR or MRRC of CP15",
  0x05: "trapped AArch32 MCR or MRC of CP14",
  0x06: "trapped AArch32 LDC or STC",
  0x07: "trapped floating-point or SIMD access",
  0x08: "trapped AArch32 VMRS",
  0x09: "trapped pointer authentication instruction",
  0x0a: "trapped 64-byte load or store",
  0x0c: "trapped AArch32 MRRC of CP14",
  0x0d: "branch target (BTI) violation",
  0x0e: "illegal execution state",
  0x11: "AArch32 system call (SVC)",
  0x12: "AArch32 hypervisor call (HVC)",
  0x13: "AArch32 secure monitor call (SMC)",
  0x15: "system call (SVC)",
  0x16: "hypervisor call (HVC)",
  0x17: "secure monitor call (SMC)",
  0x18: "trapped MSR, MRS or system instruction",
  0x19: "trapped SVE access",
  0x1a: "trapped ERET",
  0x1c: "pointer authentication failure",
  0x1d: "trapped SME access",
  0x1f: "implementation-defined exception to EL3",
  0x20: "instruction abort from a lower exception level",
  0x21: "instruction abort in the kernel",
  0x22: "misaligned PC",
  0x24: "data abort from a lower exception level",
  0x25: "data abort in the kernel",
  0x26: "misaligned stack pointer",
  0x27: "memory copy or set (MOPS) exception",
  0x28: "AArch32 floating-point exception",
  0x2c: "floating-point exception",
  0x2d: "guarded control stack exception",
  0x2f: "SError interrupt",
  0x30: "hardware breakpoint from a lower exception level",
  0x31: "hardware breakpoint in the kernel",
  0x32: "single step from a lower exception level",
  0x33: "single step in the kernel",
  0x34: "watchpoint from a lower exception level",
  0x35: "watchpoint in the kernel",
  0x38: "AArch32 BKPT instruction",
  0x3a: "AArch32 vector catch",
  0x3c: "BRK instruction",
};

/** The status codes that arm64 shares with 32-bit arm's long-descriptor format. */
export const longDescriptorStatuses = (levels?: number[]): Meanings => ({
  ...byLevel(0x00, "address size fault"),
  ...byLevel(0x04, "translation fault", levels),
  ...byLevel(0x08, "access flag fault", levels),
  ...byLevel(0x0c, "permission fault", levels),
  0x10: "synchronous external abort",
  ...byLevel(0x14, "external abort on a table walk", levels),
  0x18: "synchronous parity or ECC error",
  ...byLevel(0x1c, "parity or ECC error on a table walk", levels),
  0x21: "alignment fault",
  0x30: "TLB conflict abort",
  0x34: "implementation-defined fault (lockdown)",
  0x35: "unsupported exclusive or atomic access",
});

const statuses = (): Meanings => ({
  ...longDescriptorStatuses(),
  0x11: "memory tag (MTE) check fault",
  0x13: "level -1 external abort on a table walk",
  0x1b: "level -1 parity or ECC error on a table walk",
  ...byLevel(0x24, "granule protection fault on a table walk", [-1, 0, 1, 2, 3]),
  0x28: "granule protection fault",
  0x29: "level -1 address size fault",
  0x2b: "level -1 translation fault",
  0x31: "unsupported atomic update of a page table",
});

/** What Linux uses each BRK immediate for (asm/brk-imm.h). */
const BRK_USES: [first: number, last: number, use: string][] = [
  [0x004, 0x004, "kprobe"],
  [0x005, 0x005, "uprobe"],
  [0x006, 0x006, "kprobe single step"],
  [0x007, 0x007, "kretprobe"],
  [0x100, 0x100, "a deliberate fault in generated code"],
  [0x3e8, 0x3e8, "GCC's __builtin_trap()"],
  [0x400, 0x401, "kgdb breakpoint"],
  [0x800, 0x800, "BUG() or WARN()"],
  [0x900, 0x9ff, "KASAN tag check"],
  [0x5500, 0x55ff, "UBSAN check"],
  [0x8000, 0x83ff, "control-flow integrity (CFI) check"],
];

interface Syndrome {
  detail?: string;
  access?: Access;
  fields: CodeField[];
}

function abort(value: bigint, access: Access | undefined, fields: CodeField[]): Syndrome {
  const status = field(value, "FSC", 5, 0, statuses());
  const flags = setFlags(value, [
    ["FnV", 10, "the fault address is not valid"],
    ["EA", 9, "implementation-defined type of external abort"],
    ["S1PTW", 7, "stage 2 fault during a stage 1 table walk"],
  ]);
  const action = access === "execute" ? "" : ` on ${access ? `a ${access}` : "cache maintenance"}`;
  return { detail: status.meaning + action, access, fields: [...fields, ...flags, status] };
}

function dataAbort(value: bigint): Syndrome {
  const instruction = [
    field(value, "ISV", 24, 24, "the access's size and register are recorded"),
    field(value, "SAS", 23, 22, ["1 byte", "2 bytes", "4 bytes", "8 bytes"]),
    ...setFlags(value, [["SSE", 21, "sign-extended"]]),
    field(value, "SRT", 20, 16, `register ${bitsOf(value, 20, 16)}`),
    flag(value, "SF", 15, "32-bit register", "64-bit register"),
    ...setFlags(value, [["AR", 14, "acquire or release"]]),
  ];
  // Cache maintenance sets WnR whatever it does.
  const access = bitsOf(value, 8) ? undefined : bitsOf(value, 6) ? "write" : "read";
  return abort(value, access, [
    ...(bitsOf(value, 24) ? instruction : []),
    ...setFlags(value, [
      ["TnD", 42, "an access to an allocation tag"],
      ["TagAccess", 41, "tag access is not permitted"],
      ["GCS", 40, "a guarded control stack access"],
      ["Overlay", 38, "a permission overlay forbids it"],
      ["DirtyBit", 37, "the page is not marked dirty"],
      ["CM", 8, "cache maintenance or address translation instruction"],
    ]),
    flag(value, "WnR", 6, "read", access ? "write" : "always set for cache maintenance"),
  ]);
}

const instructionAbort = (value: bigint): Syndrome => abort(value, "execute", []);

function breakInstruction(value: bigint): Syndrome {
  const immediate = bitsOf(value, 15, 0);
  const use = BRK_USES.find(([first, last]) => immediate >= first && immediate <= last)?.[2];
  return { detail: use ?? hex(immediate), fields: [field(value, "Comment", 15, 0, use ?? "the immediate")] };
}

function systemError(value: bigint): Syndrome {
  if (bitsOf(value, 24)) return { fields: [field(value, "IDS", 24, 24, "the syndrome is implementation-defined")] };
  const status = field(value, "DFSC", 5, 0, { 0x00: "uncategorized", 0x11: "asynchronous SError" });
  if (status.value !== 0x11) return { fields: [status] };
  const states = { 0: "uncontainable", 1: "unrecoverable", 2: "restartable", 3: "recoverable", 6: "corrected" };
  const state = field(value, "AET", 12, 10, states);
  return { detail: state.meaning, fields: [state, status] };
}

function failedAuthentication(value: bigint): Syndrome {
  const key = field(value, "Key", 1, 0, ["instruction key A", "instruction key B", "data key A", "data key B"]);
  return { detail: key.meaning, fields: [key] };
}

const SYNDROMES: Record<number, (value: bigint) => Syndrome> = {
  0x1c: failedAuthentication,
  0x20: instructionAbort,
  0x21: instructionAbort,
  0x24: dataAbort,
  0x25: dataAbort,
  0x2f: systemError,
  0x3c: breakInstruction,
};

/** arm64's exception syndrome register, which is also the number after `Internal error: Oops:`. */
export function decodeEsr(value: bigint): FaultCode {
  const exception = field(value, "EC", 31, 26, CLASSES);
  const raw = bitsOf(value, 24, 0) ? [field(value, "ISS", 24, 0, "the syndrome of this class")] : [];
  const { detail, access, fields }: Syndrome = SYNDROMES[exception.value]?.(value) ?? { fields: raw };
  const name = CLASSES[exception.value] ?? `unknown exception class ${hex(exception.value)}`;
  return {
    kind: "esr",
    value,
    summary: detail ? `${name}: ${detail}` : name,
    ...(access && { access }),
    fields: [exception, flag(value, "IL", 25, "16-bit instruction", "32-bit instruction"), ...fields],
  };
}
