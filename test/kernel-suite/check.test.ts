import assert from "node:assert/strict";
import { test } from "node:test";
import { oopsctl } from "../support/cli.js";
import { needs, targets } from "../support/lab.js";

for (const target of targets) {
  const dump = target.dump("null_read.elf");

  test(
    `${target.name}: check finds in a vmcore the bug that it finds on the console`,
    needs(dump, target.vmlinux),
    () => {
      const args = ["check", "--json", "--fail-on", "fatal", "-k", target.vmlinux, "-m", target.modules];
      const { status, stdout, stderr } = oopsctl([...args, dump, target.log("null_read")]);
      assert.equal(status, 1, stderr);
      const { incidents, groups } = JSON.parse(stdout);
      assert.deepEqual(
        groups.map(({ count, severity }) => [count, severity]),
        [[2, "fatal"]],
      );
      assert.deepEqual(
        incidents.map(({ cause }) => cause.member.name),
        ["flags", "flags"],
      );
    },
  );
}
