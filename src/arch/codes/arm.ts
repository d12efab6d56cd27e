import type { Access, CodeField, FaultCode } from "../arch.js";
import { longDescriptorStatuses } from "./arm64.js";
import { bitsOf, field, flag, type Meanings, setFlags } from "./fields.js";

/** ARMv6 and later. */
const SHORT_STATUSES: Meanings = {
  0x01: "alignment fault",
  0x02: "debug event",
  0x03: "section access flag fault",
  0x04: "instruction cache maintenance fault",
  0x05: "section translation fault",
  0x06: "page access flag fault",
  0x07: "page translation fault",
  0x08: "synchronous external abort",
  0x09: "section domain fault",
  0x0b: "page domain fault",
  0x0c: "level 1 external abort on a table walk",
  0x0d: "section permission fault",
  0x0e: "level 2 external abort on a table walk",
  0x0f: "page permission fault",
  0x10: "TLB conflict abort",
  0x14: "implementation-defined fault (lockdown)",
  0x15: "unsupported exclusive access",
  0x16: "asynchronous (imprecise) external abort",
  0x18: "asynchronous parity error",
  0x19: "synchronous parity error",
  0x1a: "coprocessor abort",
  0x1c: "level 1 parity error on a table walk",
  0x1e: "level 2 parity error on a table walk",
};

function shortStatus(value: bigint): CodeField {
  const status = (bitsOf(value, 10) << 4) | bitsOf(value, 3, 0);
  return { name: "FS", bits: "10,3:0", value: status, meaning: SHORT_STATUSES[status] ?? "reserved or unknown" };
}

function longStatus(value: bigint): CodeField {
  return field(value, "STATUS", 5, 0, {
    ...longDescriptorStatuses([1, 2, 3]),
    0x11: "asynchronous (imprecise) external abort",
    0x19: "asynchronous parity error",
    0x22: "debug event",
  });
}

/** 32-bit arm's fault status register, in the short or the LPAE format as its bit 9 says. */
export function decodeFsr(value: bigint): FaultCode {
  const long = bitsOf(value, 9) === 1;
  const status = long ? longStatus(value) : shortStatus(value);
  const fetch = bitsOf(value, 31) === 1;
  const direction = bitsOf(value, 11) ? "write" : "read";
  const directionless = bitsOf(value, 13) === 1 || /^(asynchronous|debug|reserved)/.test(status.meaning);
  const access: Access | undefined = fetch ? "execute" : directionless ? undefined : direction;
  return {
    kind: "fsr",
    value,
    summary: status.meaning + (access ? ` on ${fetch ? "an instruction fetch" : `a ${access}`}` : ""),
    ...(access && { access }),
    fields: [
      ...setFlags(value, [
        ["PF", 31, "prefetch abort (a mark that Linux adds)"],
        ["CM", 13, "cache maintenance instruction"],
        ["ExT", 12, "implementation-defined type of external abort"],
      ]),
      ...(access === direction ? [flag(value, "WnR", 11, "read", "write")] : []),
      flag(value, "LPAE", 9, "short-descriptor format", "long-descriptor format"),
      ...(long || fetch ? [] : [field(value, "Domain", 7, 4, `domain ${bitsOf(value, 7, 4)}`)]),
      status,
    ],
  };
}
