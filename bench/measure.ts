import { spawnSync } from "node:child_process";
import { closeSync, openSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { scratch } from "../test/support/cli.js";

const MIN_RUNS = 3;
const MAX_RUNS = 15;
/** A command is run again until it has used this much time. */
const BUDGET_SECONDS = 3;

const folder = scratch();

export interface Job {
  name: string;
  command: string[];
  /** The file on its standard input. */
  input?: string;
  env?: Record<string, string>;
  status?: number;
  /** What its output must hold, so that a run that failed early is never timed. */
  expect: RegExp;
}

export interface Figures {
  seconds: number;
  megabytes: number;
}

function runOnce({ name, command, input = "/dev/null", env, status = 0, expect }: Job): Figures {
  // Output goes to a file, since grep stops at its first match when it sees /dev/null.
  const [outputFile, memoryFile] = ["output", "memory"].map((part) => join(folder, part));
  const descriptors = [openSync(input, "r"), openSync(outputFile, "w")];
  const start = performance.now();
  const result = spawnSync("/usr/bin/time", ["-q", "-f", "%M", "-o", memoryFile, ...command], {
    stdio: [...descriptors, "pipe"],
    cwd: folder,
    // A bare environment: NODE_EXTRA_CA_CERTS slows Node's start, and a UTF-8 locale slows grep.
    env: { PATH: process.env.PATH, HOME: homedir(), LC_ALL: "C", ...env },
    maxBuffer: 1 << 28,
  });
  const seconds = (performance.now() - start) / 1000;
  descriptors.forEach((descriptor) => closeSync(descriptor));
  if (result.error) throw new Error(`${name}: ${result.error.message}; the benchmark needs GNU time`);
  if (result.status !== status || !expect.test(readFileSync(outputFile, "latin1"))) {
    const complaint = result.stderr.toString().slice(0, 500);
    throw new Error(`${name}: wanted status ${status} and ${expect}, got status ${result.status}\n${complaint}`);
  }
  return { seconds, megabytes: Number(readFileSync(memoryFile, "utf8")) / 1024 };
}

const measured = new Map<string, Figures>();

/** The median wall time and the largest resident set. A first run, not counted, warms the page cache. */
export function measure(job: Job): Figures {
  const key = JSON.stringify([job.command, job.input, job.env]);
  if (measured.has(key)) return measured.get(key)!;
  runOnce(job);
  const runs: Figures[] = [];
  // An odd count has a middle.
  for (
    let spent = 0;
    runs.length < MIN_RUNS || runs.length % 2 === 0 || (spent < BUDGET_SECONDS && runs.length < MAX_RUNS);
  ) {
    runs.push(runOnce(job));
    spent += runs.at(-1)!.seconds;
  }
  const times = runs.map(({ seconds }) => seconds).sort((a, b) => a - b);
  measured.set(key, { seconds: times[times.length >> 1], megabytes: Math.max(...runs.map((run) => run.megabytes)) });
  return measured.get(key)!;
}
