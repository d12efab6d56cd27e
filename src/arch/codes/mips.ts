import type { Access, FaultCode } from "../arch.js";
import { bitsOf, field, setFlags } from "./fields.js";

const COPROCESSOR_UNUSABLE = 11;

// A load and an instruction fetch share their codes, so only the PC can tell them apart.
const EXCEPTIONS: Record<number, [string, Access?]> = {
  0: ["interrupt"],
  1: ["store to a write-protected page (Mod)", "write"],
  2: ["no mapping for a load or an instruction fetch (TLBL)", "read"],
  3: ["no mapping for a store (TLBS)", "write"],
  4: ["misaligned or forbidden address in a load or an instruction fetch (AdEL)", "read"],
  5: ["misaligned or forbidden address in a store (AdES)", "write"],
  6: ["bus error on an instruction fetch (IBE)", "execute"],
  7: ["bus error on a load or a store (DBE)"],
  8: ["system call"],
  9: ["break instruction, as BUG() uses"],
  10: ["reserved instruction"],
  [COPROCESSOR_UNUSABLE]: ["coprocessor unusable"],
  12: ["integer overflow"],
  13: ["trap instruction, as BUG_ON() uses"],
  14: ["MSA floating-point exception"],
  15: ["floating-point exception"],
  18: ["coprocessor 2 exception"],
  19: ["load from a read-inhibited page (TLBRI)", "read"],
  20: ["instruction fetch from an execute-inhibited page (TLBXI)", "execute"],
  21: ["MSA disabled"],
  22: ["MDMX unusable"],
  23: ["watchpoint"],
  24: ["machine check"],
  25: ["thread exception"],
  26: ["DSP disabled"],
  27: ["guest exception"],
  30: ["cache error"],
};

/** The MIPS Cause register. */
export function decodeMipsCause(value: bigint): FaultCode {
  const code = bitsOf(value, 6, 2);
  const [meaning, access]: [string, Access?] = EXCEPTIONS[code] ?? ["reserved or implementation-defined exception"];
  return {
    kind: "cause",
    value,
    summary: meaning + (bitsOf(value, 31) ? ", in a branch delay slot" : ""),
    ...(access && { access }),
    fields: [
      ...setFlags(value, [
        ["BD", 31, "in a branch delay slot: the instruction after epc faulted"],
        ["TI", 30, "a timer interrupt is pending"],
      ]),
      ...(code === COPROCESSOR_UNUSABLE ? [field(value, "CE", 29, 28, "the coprocessor's number")] : []),
      ...(bitsOf(value, 15, 8) ? [field(value, "IP", 15, 8, "pending interrupts")] : []),
      field(value, "ExcCode", 6, 2, meaning),
    ],
  };
}
