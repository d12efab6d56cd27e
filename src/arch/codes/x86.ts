import { hex } from "../../binary/hex.js";
import type { Access, FaultCode } from "../arch.js";
import { bitsOf, field, flag, setFlags } from "./fields.js";

const PAGE_FAULT_BITS = 0x8000_80ffn;

/** The error code of a page fault (#PF). No other trap's `Oops:` number has these bits. */
export function decodePageFault(value: bigint): FaultCode {
  const set = (bit: number): boolean => bitsOf(value, bit) === 1;
  const access: Access = set(4) ? "execute" : set(1) ? "write" : "read";
  const action = { execute: "instruction fetch from", write: "write to", read: "read of" }[access];
  const refusals: [boolean, string][] = [
    [set(3), "has a reserved bit set in its page tables"],
    [!set(0), "is not present"],
    [set(5), "its protection key forbids"],
    [set(15), "SGX access control forbids"],
    [set(31), "the SEV-SNP reverse map table forbids"],
  ];
  const refusal = refusals.find(([applies]) => applies)?.[1] ?? "is present but does not permit it";
  const unknown = value & ~PAGE_FAULT_BITS;
  return {
    kind: "pf",
    value,
    summary:
      `${set(2) ? "user" : "kernel"}-mode ${set(6) ? "shadow-stack " : ""}${action} a page that ${refusal}` +
      (unknown ? ` (unknown bits: ${hex(unknown)})` : ""),
    access,
    fields: [
      flag(value, "P", 0, "page not present", "page present: a protection violation"),
      flag(value, "W/R", 1, set(4) ? "not a write" : "read", "write"),
      flag(value, "U/S", 2, "kernel mode", "user mode"),
      ...setFlags(value, [
        ["RSVD", 3, "a reserved bit is set in a page-table entry"],
        ["I/D", 4, "instruction fetch"],
        ["PK", 5, "protection key violation"],
        ["SS", 6, "shadow stack access"],
        ["HLAT", 7, "during hypervisor-managed address translation"],
        ["SGX", 15, "SGX access control violation"],
        ["RMP", 31, "SEV-SNP reverse map table (RMP) violation"],
      ]),
    ],
  };
}

/** The error code of a general protection fault, and of #TS, #NP and #SS. */
export function decodeSelector(value: bigint): FaultCode {
  if (value === 0n) return { kind: "selector", value, summary: "no segment selector is involved", fields: [] };
  const table = field(value, "TBL", 2, 1, ["GDT", "IDT", "LDT", "IDT"]);
  const entry = `${table.meaning === "IDT" ? "vector" : "entry"} ${bitsOf(value, 15, 3)}`;
  return {
    kind: "selector",
    value,
    summary: `${table.meaning} ${entry} was refused${value & 1n ? " while delivering an external event" : ""}`,
    fields: [
      flag(value, "EXT", 0, "caused by the instruction", "caused by an external event"),
      table,
      field(value, "Index", 15, 3, entry),
    ],
  };
}
