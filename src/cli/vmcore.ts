import { type Command, InvalidArgumentError } from "commander";
import { addDebugOptions, addExamples, addOutputOptions, type DebugOptions, type OutputOptions } from "./options.js";

export interface VmcoreOptions extends DebugOptions, OutputOptions {
  all?: boolean;
  cpu?: number;
  state?: string;
  level?: string;
  type?: string;
}

interface Usage {
  /** In brackets if optional, and with `...` if it takes any number of words. */
  operands: string[];
  options: (keyof VmcoreOptions)[];
  description: string;
}

export const USAGES = {
  summary: { operands: [], options: [], description: "the crash, the CPUs and any deadlock (default)" },
  log: { operands: [], options: ["level"], description: "the kernel's log" },
  bt: {
    operands: ["[PID...]"],
    options: ["all", "cpu", "state"],
    description: "backtraces; by default the crashed task's",
  },
  ps: { operands: [], options: ["state"], description: "every thread" },
  mod: { operands: [], options: [], description: "the loaded modules" },
  mem: { operands: [], options: [], description: "how memory was used" },
  vm: { operands: ["PID"], options: [], description: "a process's mappings" },
  sys: { operands: [], options: [], description: "the kernel, the machine and the dump" },
  print: { operands: ["NAME[.MEMBER]..."], options: ["type", "cpu"], description: "variables, with their types" },
  struct: { operands: ["TYPE[.MEMBER]", "ADDRESS"], options: ["cpu"], description: "memory as a type" },
  rd: { operands: ["ADDRESS", "[COUNT]"], options: [], description: "memory as 64-bit words" },
  dis: { operands: ["WHERE", "[COUNT]"], options: [], description: "a function's code, or COUNT instructions" },
  sym: { operands: ["WHERE..."], options: [], description: "an address's name, or a name's address" },
} satisfies Record<string, Usage>;

export type CommandName = keyof typeof USAGES;

function cpuNumber(text: string): number {
  if (!/^\d{1,5}$/.test(text)) throw new InvalidArgumentError("Give a CPU's number.");
  return Number(text);
}

function commandList(): string {
  const rows = Object.entries(USAGES).map(
    ([name, { operands, description }]) => `  ${[name, ...operands].join(" ").padEnd(28)}  ${description}`,
  );
  return `\nCommands:\n${rows.join("\n")}\n\nADDRESS and WHERE are 0xHEX or [MODULE:]SYMBOL[+0xOFFSET].`;
}

export function addVmcoreCommand(program: Command): void {
  const command = program
    .command("vmcore")
    .summary("explain a crash dump")
    .description(
      "Explain a kdump or QEMU dump of an x86-64 or arm64 kernel. Without a vmlinux, it gives all but source lines.",
    )
    .usage("[options] [vmlinux] <vmcore> [command...]")
    .argument("<vmcore...>", "the dump and its vmlinux, in either order, then a command")
    .option("-a, --all", "bt: every task, with identical stacks grouped")
    .option("--cpu <number>", "bt, print, struct: on this CPU", cpuNumber)
    .option("--state <letters>", "ps, bt: only tasks in these states, such as D or RD")
    .option("--level <levels>", "log: only this level and worse (err), or a list (warn,info)")
    .option("--type <type>", "print: the variable's type, such as 'struct mutex'")
    .addHelpText("after", commandList)
    .action(async (words: string[], options: VmcoreOptions) =>
      (await import("./run-vmcore.js")).runVmcore(words, options),
    );
  addExamples(addOutputOptions(addDebugOptions(command)), [
    "oopsctl vmcore vmlinux /var/crash/vmcore",
    "oopsctl vmcore vmcore bt --all --state D",
    "oopsctl vmcore vmcore log --level err",
    "oopsctl vmcore vmcore print runqueues.curr.comm",
    "oopsctl vmcore vmcore struct task_struct.mm 0xffff888003a4c000",
  ]);
}
