// usage: npm run bench [-- PATTERN...]    Runs the rows whose id matches a pattern, and prints a Markdown table.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { root } from "../test/support/cli.js";
import { lab } from "../test/support/lab.js";
import { type Figures, measure } from "./measure.js";
import { type Row, ROWS } from "./rows.js";

const cells = ({ seconds, megabytes }: Figures): string[] => [
  `${seconds.toPrecision(3)} s`,
  `${megabytes.toFixed(0)} MB`,
];

const printCells = (row: string[]): void => console.log(`| ${row.join(" | ")} |`);

function ratio(ours: Figures, other: Figures): string {
  const times = other.seconds / ours.seconds;
  const rounded = (value: number): string => value.toFixed(value < 10 ? 1 : 0);
  return times >= 1 ? `${rounded(times)} times faster` : `takes ${rounded(1 / times)} times as long`;
}

function printRow(row: Row): void {
  const [job, ...others] = row.jobs();
  const ours = measure(job);
  others.forEach((other, index) => {
    const theirs = measure(other);
    const lead = index === 0 ? [job.name, ...cells(ours)] : ["", "", ""];
    printCells([...lead, other.name, ...cells(theirs), ratio(ours, theirs)]);
  });
}

const patterns = process.argv.slice(2).map((pattern) => new RegExp(pattern));
const rows = ROWS.filter(({ id }) => patterns.length === 0 || patterns.some((pattern) => pattern.test(id)));
if (rows.length === 0) {
  console.error(`no row matches; the rows are ${ROWS.map(({ id }) => id).join(", ")}`);
  process.exit(2);
}

for (const args of new Set([["references"], ...rows.map((row) => row.lab)])) {
  execFileSync(join(root, "lab/build"), args, { stdio: ["ignore", 2, 2] });
}
mkdirSync(lab("bench"), { recursive: true });

const start = measure({ name: "Node", command: [process.execPath, "-e", ""], expect: /^$/ });
console.log(
  `${cpus()[0].model}, ${cpus().length} cores, ${Math.round(totalmem() / 2 ** 30)} GB. ` +
    `Node ${process.version} alone takes ${cells(start).join(" and ")}. Median wall time, warm page cache.\n`,
);
const header = ["Work", "Time", "Peak memory", "Compared with", "Time", "Peak memory", "Result"];
printCells(header);
printCells(header.map((name) => (/Time|memory/.test(name) ? "---:" : "---")));
for (const row of rows) {
  try {
    printRow(row);
  } catch (error) {
    console.error(`${row.id}: ${(error as Error).message}`);
    process.exitCode = 1;
  }
}
