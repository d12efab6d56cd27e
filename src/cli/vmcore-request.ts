// From the words on the command line to two files, a command and its operands.
import { existsSync } from "node:fs";
import { InputError } from "../binary/errors.js";
import { headOf } from "../binary/source.js";
import { isElf } from "../debuginfo/elf.js";
import { looksLikeDump } from "../dump/probe.js";
import { type CommandName, USAGES, type VmcoreOptions } from "./vmcore.js";

/** What users of crash and gdb will type. */
const SYNONYMS = new Map<string, CommandName>([
  ["dmesg", "log"],
  ["backtrace", "bt"],
  ["foreach", "bt"],
  ["lsmod", "mod"],
  ["kmem", "mem"],
  ["p", "print"],
  ["x", "rd"],
  ["disassemble", "dis"],
]);
const OWN_OPTIONS = ["all", "cpu", "state", "level", "type"] as const;

interface Request {
  vmcore: string;
  vmlinux: string | undefined;
  command: CommandName;
  operands: string[];
}

const isCommand = (word: string): word is CommandName => Object.hasOwn(USAGES, word);

function unknownCommand(word: string): InputError {
  const meant = SYNONYMS.get(word);
  const hint = meant ? `did you mean ${meant}?` : `the commands are ${Object.keys(USAGES).join(", ")}`;
  return new InputError(`${word}: no such command or file; ${hint}`);
}

/** Which of two files is the dump. Where neither is, the one that is no kernel either gets the complaint. */
function sortFiles(first: string, second: string): { vmcore: string; vmlinux: string } {
  const [one, other] = [headOf(first), headOf(second)];
  if (looksLikeDump(one) && looksLikeDump(other)) {
    throw new InputError(`${first} and ${second} are both dumps; give one dump, and its vmlinux if you have it`);
  }
  const isFirst = looksLikeDump(one) || (!looksLikeDump(other) && isElf(other) && !isElf(one));
  return isFirst ? { vmcore: first, vmlinux: second } : { vmcore: second, vmlinux: first };
}

function checkUsage(command: CommandName, operands: string[], options: VmcoreOptions): void {
  const usage: { operands: string[]; options: string[] } = USAGES[command];
  const least = usage.operands.filter((operand) => !operand.startsWith("[")).length;
  const most = usage.operands.some((operand) => operand.includes("...")) ? Infinity : usage.operands.length;
  if (operands.length < least || operands.length > most) {
    throw new InputError(`usage: oopsctl vmcore [VMLINUX] VMCORE ${[command, ...usage.operands].join(" ")}`);
  }
  const stray = OWN_OPTIONS.find((option) => options[option] !== undefined && !usage.options.includes(option));
  if (!stray) return;
  const takers = Object.entries<{ options: string[] }>(USAGES).filter(([, { options }]) => options.includes(stray));
  throw new InputError(`--${stray} goes with ${takers.map(([name]) => name).join(" or ")}, not with ${command}`);
}

export function parseRequest([first = "", ...rest]: string[], options: VmcoreOptions): Request {
  if (isCommand(first) && !existsSync(first)) {
    throw new InputError(`the dump comes before the command: oopsctl vmcore [VMLINUX] VMCORE ${first}`);
  }
  const [second] = rest;
  const hasSecondFile = second !== undefined && !isCommand(second) && (existsSync(second) || /[/.]|^vm/.test(second));
  if (hasSecondFile && options.vmlinux !== undefined)
    throw new InputError("name the vmlinux once: with -k, or beside the dump");
  const files = hasSecondFile ? sortFiles(first, second) : { vmcore: first, vmlinux: options.vmlinux };
  const [command = "summary", ...words] = rest.slice(hasSecondFile ? 1 : 0);
  if (!isCommand(command)) throw unknownCommand(command);
  // A type can be several words: `struct unsigned long ADDRESS`.
  const operands = command === "struct" && words.length > 2 ? [words.slice(0, -1).join(" "), words.at(-1)!] : words;
  checkUsage(command, operands, options);
  return { ...files, command, operands };
}
