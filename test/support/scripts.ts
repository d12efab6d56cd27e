// Runs the kernel's own scripts, as the reference for `stacktrace` and `decodecode`.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync } from "node:fs";
import { lab, reference, scripts } from "./lab.js";

const SEPARATOR = "=== next log ===\n";

export const SCRIPT_ENV = {
  x86_64: {},
  i386: { AFLAGS: "--32" },
  arm64: { ARCH: "arm64", CROSS_COMPILE: "aarch64-linux-gnu-" },
};

/** The scripts expand `????????` and the like as file names. */
function emptyFolder() {
  mkdirSync(lab("empty"), { recursive: true });
  return lab("empty");
}

export function scriptDecodecode(input, env = {}) {
  return reference(scripts.decodecode, [], { input, env, cwd: emptyFolder(), encoding: "latin1", keep: [1] }).stdout;
}

export function scriptStacktrace(args, input, env = {}) {
  const quirks = {
    // Where it finds debuginfod-find, the script drops each `CPU: … Comm:` line.
    "BASH_FUNC_type%%": '() { [ "$1" != debuginfod-find ] && builtin type "$@"; }',
    // It starts gdb only to learn the release, for a search of /lib/modules that the lab never needs.
    "BASH_FUNC_gdb%%": "() { :; }",
  };
  const options = { input, env: { LLVM: "-19", ...quirks, ...env }, cwd: emptyFolder(), encoding: "latin1" };
  return reference(scripts.decodeStacktrace, args, { ...options, keep: [0, 1] }).stdout;
}

/** The arguments under which the script works: its `auto` fails on Debian's arm64 kernels. */
export function stacktraceArguments(target) {
  const base = target.arch === "arm64" ? "debian/build/build_arm64_none_cloud-arm64" : "auto";
  return [target.vmlinux, base, target.modules];
}

/** The script's output for each of a target's logs. One run does them all, so that it looks each symbol up once. */
export function scriptStacktraces(target) {
  const logs = target.logs().map((path) => readFileSync(path, "latin1"));
  const input = Buffer.from(logs.map((log) => log.slice(0, log.lastIndexOf("\n") + 1)).join(SEPARATOR), "latin1");
  return scriptStacktrace(stacktraceArguments(target), input, SCRIPT_ENV[target.arch]).split(SEPARATOR);
}

export const TRAP_NOTE = "\t\t<-- trapping instruction";
export const withoutMarker = (text) => text.replaceAll(":*\t", ":\t").replaceAll(TRAP_NOTE, "");

/** The script finds the trapping row by matching hex digits, which `00 00 ad` against `00 00  add` throws off. */
export function assertOnlyMarkerDiffers(ours, theirs, pc) {
  assert.equal(withoutMarker(ours), withoutMarker(theirs));
  assert.match(ours, new RegExp(`^ *${pc.toString(16)}:\\*`, "m"));
}
