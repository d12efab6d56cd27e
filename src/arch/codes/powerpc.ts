import { hex } from "../../binary/hex.js";
import type { Access, FaultCode } from "../arch.js";
import { bitsOf, field, flag, type Meanings, setFlags } from "./fields.js";

const DATA_STORAGE = 0x300;
const INSTRUCTION_FAULTS = [0x400, 0x480];

const VECTORS: Meanings = {
  0x100: "system reset",
  0x200: "machine check",
  [DATA_STORAGE]: "data storage interrupt",
  0x380: "data segment interrupt: the address is outside every mapped region",
  0x400: "instruction storage interrupt",
  0x480: "instruction segment interrupt: the address is outside every mapped region",
  0x500: "external interrupt",
  0x600: "alignment interrupt",
  0x700: "program check: a trap, as BUG() and WARN() use, or an illegal instruction",
  0x800: "floating point unavailable",
  0x900: "decrementer (timer)",
  0x980: "hypervisor decrementer",
  0xa00: "doorbell",
  0xc00: "system call",
  0xd00: "trace",
  0xe00: "hypervisor data storage interrupt",
  0xe20: "hypervisor instruction storage interrupt",
  0xe40: "illegal instruction (emulation assistance)",
  0xe60: "hypervisor maintenance",
  0xe80: "hypervisor doorbell",
  0xea0: "hypervisor virtualization interrupt",
  0xf00: "performance monitor",
  0xf20: "AltiVec unavailable",
  0xf40: "VSX unavailable",
  0xf60: "facility unavailable",
  0xf80: "hypervisor facility unavailable",
  0x3000: "system call (scv)",
};

/** PowerPC's DSISR. Bits are numbered from the least significant, unlike in the Power ISA. */
export function decodeDsisr(value: bigint): FaultCode {
  const access: Access = bitsOf(value, 25) ? "write" : "read";
  const reasons = setFlags(value, [
    ["NOHPTE", 30, "no translation for the address"],
    ["ATTR_CONFLICT", 29, "conflicting storage attributes"],
    ["NOEXEC_OR_G", 28, "no-execute or guarded storage"],
    ["PROTFAULT", 27, "the page's protection forbids it"],
    ["BADACCESS", 26, "the instruction is not allowed on this storage"],
    ["DABRMATCH", 22, "a data breakpoint matched"],
    ["KEYFAULT", 21, "a storage key forbids it"],
    ["UNSUPP_MMU", 19, "unsupported MMU configuration"],
    ["SET_RC", 18, "the reference or change bit could not be set"],
    ["PRTABLE_FAULT", 17, "a fault on the process table"],
  ]);
  return {
    kind: "dsisr",
    value,
    summary: [access, ...reasons.map(({ meaning }) => meaning)].join(": "),
    access,
    fields: [flag(value, "ISSTORE", 25, "read", "write"), ...reasons],
  };
}

/** The vector after `TRAP:`. `dsisr` counts only for a data storage interrupt: it is stale after any other. */
export function decodePowerpcTrap(value: bigint, dsisr?: bigint): FaultCode {
  // The kernel keeps flags of its own in the low five bits.
  const vector = bitsOf(value, 15, 5) << 5;
  const meaning = VECTORS[vector] ?? `unknown vector ${hex(vector)}`;
  const status = vector === DATA_STORAGE && dsisr !== undefined ? decodeDsisr(dsisr) : undefined;
  const access = INSTRUCTION_FAULTS.includes(vector) ? "execute" : status?.access;
  return {
    kind: "trap",
    value,
    summary: status ? `${meaning} on a ${status.summary}` : meaning,
    ...(access && { access }),
    fields: [
      { ...field(value, "Vector", 15, 0, meaning), value: vector },
      ...(status?.fields ?? []).map((bit) => ({ ...bit, name: `DSISR.${bit.name}` })),
    ],
  };
}
