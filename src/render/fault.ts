import type { AddressMeaning, Arch, FaultCode } from "../arch/arch.js";
import type { Taint } from "../arch/taint.js";
import { hex } from "../binary/hex.js";
import { type Style, table, wrap } from "./text.js";

/** A line for each flag: its letter, its meaning and the modules that carry it. */
export function taintLines({ flags }: Taint, style: Style): string[] {
  return table(
    flags.map(({ letter, meaning, modules }) => [letter, modules ? `${meaning}: ${modules.join(", ")}` : meaning]),
    [{ paint: style.caution }],
    style.width - 2,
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
    style.width - 2,
  );
}

const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);

const heading = (text: string, style: Style): string[] => wrap(text, style.width).map(style.heading);

export function taintReport({ letters, flags }: Taint, style: Style): string[] {
  if (flags.length === 0) return [style.good("Not tainted")];
  const numbered = flags.map((flag) =>
    flag.bit === undefined ? flag : { ...flag, meaning: `${flag.meaning} (bit ${flag.bit})` },
  );
  return [...heading(`Tainted: ${letters}`, style), ...indented(taintLines({ letters, flags: numbered }, style))];
}

export function faultCodeReport(code: FaultCode, style: Style): string[] {
  return [
    ...heading(`${code.kind} ${hex(code.value)}: ${code.summary}`, style),
    ...indented(faultCodeLines(code, style)),
  ];
}

export function addressReport(
  found: { address: bigint; arch: Arch; meaning?: AddressMeaning },
  style: Style,
): string[] {
  const summary = found.meaning?.summary ?? "no known pattern; it may be an ordinary kernel address";
  return heading(`${hex(found.address)} on ${found.arch}: ${summary}`, style);
}
