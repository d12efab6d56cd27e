// The lab's own claims, checked with nothing of ours.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { root, scratch } from "../support/cli.js";
import { needs, nullCalls, reference, target, targets } from "../support/lab.js";

const MEMBER_RANGES = `
import drgn, json, sys
program = drgn.Program()
program.load_debug_info([sys.argv[1]])
for row in json.load(sys.stdin):
    member = drgn.Object(program, "struct " + row["struct"], address=0)
    for name in row["member"].split("."):
        member = member.member_(name)
    print([member.address_, member.address_ + drgn.sizeof(member.type_) - 1])
`;

/** The first and last byte of each row's member, by drgn. */
function memberRanges(vmlinux, rows) {
  const input = JSON.stringify(rows);
  const { status, stdout, stderr } = reference("/usr/bin/python3", ["-c", MEMBER_RANGES, vmlinux], { input });
  assert.equal(status, 0, stderr);
  return stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
}

for (const { name, vmlinux, path } of targets) {
  const log = path("nullcalls/console.log");
  test(`${name}: each NULL call faults inside the member that the table names`, needs(log, vmlinux, "drgn"), () => {
    const rows = nullCalls();
    const faults = readFileSync(log, "utf8").matchAll(/(?:BUG:|Unable to handle) .*address:? ([0-9a-f]{16})/g);
    const addresses = [...faults].map(([, address]) => parseInt(address, 16));
    const ranges = memberRanges(vmlinux, rows);
    assert.deepEqual([addresses.length, ranges.length], [rows.length, rows.length]);
    const outside = rows.filter(
      (_, index) => addresses[index] < ranges[index][0] || addresses[index] > ranges[index][1],
    );
    assert.deepEqual(outside, []);
  });
}

const wrapped = target("amd64-6.12").dump("wrapped.elf");

test("the wrapped dump's log has lost its start", needs(wrapped, "makedumpfile"), () => {
  const { stdout } = reference("sh", ["-c", 'makedumpfile -F --dump-dmesg "$0" | strings', wrapped]);
  assert.doesNotMatch(stdout, /Linux version|filler 1 /);
  assert.match(stdout, /filler 3000 /);
});

const TWO_STEPS = `
set -e; . "$0"
make_file() { echo "$1"; touch "$1"; [ "$1" != "$DIE_IN" ]; }
step first first "$INPUT" make_file first
step second second "$(after first)" make_file second
`;

test("a step is redone only when it was cut short, lost its output or has a new input", () => {
  const cwd = scratch();
  const stepsRun = (variables) => {
    const options = { cwd, encoding: "utf8", env: { PATH: process.env.PATH, ...variables } };
    return spawnSync("bash", ["-c", TWO_STEPS, join(root, "lab/lib/step.sh")], options).stdout;
  };
  assert.equal(stepsRun({ DIE_IN: "second" }), "first\nsecond\n");
  assert.equal(stepsRun({}), "second\n");
  assert.equal(stepsRun({}), "");
  rmSync(join(cwd, "second"));
  assert.equal(stepsRun({}), "second\n");
  assert.equal(stepsRun({ INPUT: "new" }), "first\nsecond\n");
});
