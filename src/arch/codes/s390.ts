import { hex } from "../../binary/hex.js";
import type { Access, FaultCode } from "../arch.js";
import { bitsOf, field, type Meanings, setFlags } from "./fields.js";

const EXCEPTIONS: Meanings = {
  0x01: "operation exception: an illegal instruction",
  0x02: "privileged-operation exception",
  0x03: "execute exception",
  0x04: "protection exception",
  0x05: "addressing exception",
  0x06: "specification exception",
  0x07: "data exception",
  0x08: "fixed-point overflow exception",
  0x09: "fixed-point divide exception",
  0x0a: "decimal overflow exception",
  0x0b: "decimal divide exception",
  0x10: "segment-translation exception",
  0x11: "page-translation exception",
  0x12: "translation-specification exception",
  0x13: "special-operation exception",
  0x15: "operand exception",
  0x18: "transaction-constraint exception",
  0x1b: "vector-processing exception",
  0x38: "ASCE-type exception: the address is beyond the address space",
  0x39: "region-first-translation exception",
  0x3a: "region-second-translation exception",
  0x3b: "region-third-translation exception",
  0x3d: "secure-storage access exception",
  0x3e: "non-secure-storage access exception",
  0x3f: "secure-storage violation exception",
  0x40: "monitor event, as BUG() and WARN() use",
};

const PROTECTION = 0x04;
const TRANSLATION_EXCEPTIONS = [0x10, 0x11, 0x38, 0x39, 0x3a, 0x3b];

/** s390's translation-exception identification. Bits are numbered from the least significant, unlike in IBM's books. */
export function decodeTeid(value: bigint): FaultCode {
  const direction = field(value, "FSI", 11, 10, ["fetch or store not recorded", "store", "fetch"]);
  const space = field(value, "AS", 1, 0, ["primary space", "access-register mode", "secondary space", "home space"]);
  const access = ([undefined, "write", "read"] as const)[direction.value];
  return {
    kind: "teid",
    value,
    summary: `${access ?? "access"} in page ${hex(value & ~0xfffn)}, ${space.meaning}`,
    ...(access && { access }),
    fields: [direction, space],
  };
}

/** The program-interruption code after `Oops:`. `teid` counts only for translation and protection exceptions. */
export function decodeS390Interruption(value: bigint, teid?: bigint): FaultCode {
  const exception = field(value, "Code", 6, 0, EXCEPTIONS);
  const identified = exception.value === PROTECTION || TRANSLATION_EXCEPTIONS.includes(exception.value);
  const detail = identified && teid !== undefined ? decodeTeid(teid) : undefined;
  // The protection code in TEID bits 7, 3 and 2 is 101 for instruction-execution protection.
  const fetch = exception.value === PROTECTION && ((teid ?? 0n) & 0x8cn) === 0x84n;
  const access: Access | undefined = fetch ? "execute" : detail?.access;
  const name = EXCEPTIONS[exception.value] ?? (bitsOf(value, 7) ? "program event" : `unknown exception ${hex(value)}`);
  return {
    kind: "interruption",
    value,
    summary: access ? `${name}, on ${fetch ? "an instruction fetch" : `a ${access}`}` : name,
    ...(access && { access }),
    fields: [
      ...setFlags(value, [
        ["TX", 9, "a transaction was aborted"],
        ["PER", 7, "a program event was recorded"],
      ]),
      exception,
      ...(detail?.fields ?? []).map((part) => ({ ...part, name: `TEID.${part.name}` })),
    ],
  };
}
