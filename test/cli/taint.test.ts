import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { oopsctl, oopsctlJson } from "../support/cli.js";
import { needs } from "../support/needs.js";

test("letters pasted without quotes", () => {
  assert.equal(
    oopsctl(["taint", "Tainted:", "G", "W", "O"]).stdout,
    "Tainted: WO\n  W  the kernel has issued a warning (bit 9)\n  O  an out-of-tree module was loaded (bit 12)\n",
  );
});

test("zero is not tainted", () => assert.equal(oopsctl(["taint", "0"]).stdout, "Not tainted\n"));

test("with no argument, the running kernel's", needs("/proc/sys/kernel/tainted"), () => {
  const mask = oopsctlJson(["taint"]).taint.flags.reduce((sum, { bit }) => sum + 2 ** bit, 0);
  assert.equal(mask, Number(readFileSync("/proc/sys/kernel/tainted", "utf8")));
});
