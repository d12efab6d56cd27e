// Runs the code behind `oopsctl vmcore` in this process, on a dump that is held in memory.
import { openSession } from "../../../src/analysis/vmcore/session.js";
import { memorySource } from "../../../src/binary/source.js";
import { COMMANDS } from "../../../src/cli/vmcore-commands.js";
import { DebugFiles } from "../../../src/debuginfo/files.js";
import { openMachine } from "../../../src/kernel/machine.js";
import { toJson } from "../../../src/render/json.js";
import { plainStyle } from "../../../src/render/text.js";
import { elfDump } from "./formats.js";

/** Takes a file's bytes, or a built machine. */
export function openBuilt(input) {
  const warnings = [];
  const source = memorySource("vmcore", Buffer.isBuffer(input) ? input : elfDump(input));
  // Having no vmlinux is the rule here.
  const machine = openMachine(source, (code, message) => code === "no-debug-info" || warnings.push(`${code}: ${message}`));
  return { machine, warnings };
}

/** A command's JSON, with its `text` at 80 columns and its `warnings`. */
export async function ask(input, command = "summary", operands = [], options = {}) {
  const { machine, warnings } = openBuilt(input);
  const files = await DebugFiles.open({ places: { root: "/nonexistent", workFolders: [] } }, machine.warn);
  const answer = await COMMANDS[command](await openSession(machine, files, true), operands, options);
  return { ...JSON.parse(toJson(answer.json)), text: answer.text(plainStyle(80)).join("\n"), warnings: [...new Set(warnings)] };
}

export const names = ({ frames }) => frames.map((frame) => frame.function ?? frame.address).join(" ");
