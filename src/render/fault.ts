import type { FaultCode } from "../arch/arch.js";
import type { Taint } from "../arch/taint.js";
import { hex } from "../binary/hex.js";
import { type Style, table } from "./text.js";

/** A line for each flag: its letter, its meaning and the modules that carry it. */
export function taintLines({ flags }: Taint, style: Style): string[] {
  return table(
    flags.map(({ letter, meaning, modules }) => [letter, modules ? `${meaning}: ${modules.join(", ")}` : meaning]),
    [{ paint: style.caution }],
  );
}

/** A line for each field of a fault code. Its `summary` is the caller's to print. */
export function faultCodeLines({ fields }: FaultCode, style: Style): string[] {
  return table(
    fields.map(({ name, bits, value, meaning }) => [
      `${/\D/.test(bits) ? "bits" : "bit"} ${bits}`,
      `${name} = ${value < 10 ? value : hex(value)}`,
      meaning,
    ]),
    [{ paint: style.dim }, { paint: style.symbol }],
  );
}
