import type { Access, FaultCode } from "../arch.js";
import { bitsOf, field, flag, type Meanings } from "./fields.js";

const EXCEPTIONS: Record<number, [string, Access?]> = {
  0: ["misaligned instruction address", "execute"],
  1: ["instruction access fault", "execute"],
  2: ["illegal instruction"],
  3: ["breakpoint, as BUG() and WARN() use"],
  4: ["misaligned load address", "read"],
  5: ["load access fault", "read"],
  6: ["misaligned store or atomic address", "write"],
  7: ["store or atomic access fault", "write"],
  8: ["environment call from user mode"],
  9: ["environment call from supervisor mode"],
  10: ["environment call from virtual supervisor mode"],
  11: ["environment call from machine mode"],
  12: ["instruction page fault", "execute"],
  13: ["load page fault", "read"],
  15: ["store or atomic page fault", "write"],
  16: ["double trap"],
  18: ["software check (control-flow integrity)"],
  19: ["hardware error"],
  20: ["instruction guest-page fault", "execute"],
  21: ["load guest-page fault", "read"],
  22: ["virtual instruction"],
  23: ["store or atomic guest-page fault", "write"],
};

const INTERRUPTS: Meanings = {
  1: "supervisor software",
  2: "virtual supervisor software",
  3: "machine software",
  5: "supervisor timer",
  6: "virtual supervisor timer",
  7: "machine timer",
  9: "supervisor external",
  10: "virtual supervisor external",
  11: "machine external",
  12: "supervisor guest external",
  13: "counter overflow",
};

/** RISC-V's scause, which the kernel prints as `cause:`. Its top bit, 31 or 63, marks an interrupt. */
export function decodeScause(value: bigint): FaultCode {
  const top = value >> 31n === 1n ? 31 : 63;
  const code = bitsOf(value, top - 1, 0);
  const [summary, access]: [string, Access?] = bitsOf(value, top)
    ? [`${INTERRUPTS[code] ?? "platform or unknown"} interrupt`]
    : (EXCEPTIONS[code] ?? ["reserved or custom exception"]);
  return {
    kind: "scause",
    value,
    summary,
    ...(access && { access }),
    fields: [flag(value, "Interrupt", top, "exception", "interrupt"), field(value, "Code", top - 1, 0, summary)],
  };
}
