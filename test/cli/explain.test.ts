import assert from "node:assert/strict";
import { test } from "node:test";
import { oopsctl, oopsctlJson } from "../support/cli.js";

test("a fault code is read as hex, and printed bit by bit", () => {
  assert.equal(
    oopsctl(["explain", "pf", "0010"]).stdout,
    `pf 0x10: kernel-mode instruction fetch from a page that is not present
  bit 0  P = 0    page not present
  bit 1  W/R = 0  not a write
  bit 2  U/S = 0  kernel mode
  bit 4  I/D = 1  instruction fetch
`,
  );
});

test("a scause that looks decimal gets a warning", () => {
  const { code, warnings } = oopsctlJson(["explain", "scause", "13"]);
  assert.equal(code.value, "0x13");
  assert.match(warnings[0].message, /give d$/);
});

test("an address as JSON", () => {
  assert.deepEqual(oopsctlJson(["explain", "address", "--arch", "arm", "ffffffed"]), {
    schemaVersion: 1,
    address: "0xffffffed",
    arch: "arm",
    meaning: { kind: "error-pointer", summary: "ERR_PTR(-ENODEV)", offset: 0, errno: "ENODEV" },
    warnings: [],
  });
});

test("a value that is no number is refused", () => {
  const { status, stdout, stderr } = oopsctl(["explain", "esr", "\x1b[2J"]);
  assert.deepEqual([status, stdout], [2, ""]);
  assert.match(stderr, /^oopsctl: \\x1b\[2J: not a hex number/);
});
