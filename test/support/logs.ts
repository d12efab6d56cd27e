import { readFileSync } from "node:fs";
import { fixture } from "./cli.js";

export const readFixture = (...parts) => readFileSync(fixture(...parts), "utf8");

/** A panic of the stand-in kernel in fixtures/objects, with these lines as its trace. */
export function samplePanic(
  trace,
  { cpuLine = "CPU: 0 PID: 1 Comm: init Not tainted 6.12.0-sample #7", tail = "" } = {},
) {
  const lines = [
    "Kernel panic - not syncing: test",
    cpuLine,
    "Call Trace:",
    " <TASK>",
    ...trace.map((line) => ` ${line}`),
    " </TASK>",
  ];
  return `${lines.join("\n")}\n${tail}\n`;
}

/** `file:line` of each location, innermost first. */
export const linesOf = ({ source }) => source.map(({ relativeFile, line }) => `${relativeFile}:${line}`);

export const codesOf = ({ warnings }) => warnings.map(({ code }) => code);

/** A location as llvm-addr2line prints it. */
export function asAddr2line({ file = "??", line = 0, discriminator }) {
  return `${file}:${line}${discriminator ? ` (discriminator ${discriminator})` : ""}`;
}
