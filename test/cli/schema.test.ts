import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { kdumpDump } from "../support/built/formats.js";
import { crashedKernel, OOPS } from "../support/built/kernel.js";
import { fixture, oopsctl, oopsctlJson, root, scratch } from "../support/cli.js";
import { assertFitsSchema } from "../support/schema.js";

const logs = readdirSync(fixture(), { recursive: true })
  .filter((name) => name.endsWith(".log"))
  .map((name) => fixture(name));

test("decode and check of every fixture fit the schema", () => {
  const decoded = oopsctlJson(["decode", "-m", fixture(), "-s", join(root, "lab"), ...logs]);
  assert.ok(decoded.incidents.length > 150);
  assertFitsSchema("decode", decoded);
  assertFitsSchema("check", JSON.parse(oopsctl(["check", "--json", "--require", "absent", ...logs]).stdout));
});

test("the small commands fit the schema", () => {
  assertFitsSchema(
    "symbolize",
    oopsctlJson(["symbolize", fixture("objects/linked"), "twin", "0xffffffff81000050", "0x1"]),
  );
  assertFitsSchema("taint", oopsctlJson(["taint", "OEZ"]));
  assertFitsSchema("explain code", oopsctlJson(["explain", "esr", "96000046"]));
  assertFitsSchema("explain address", oopsctlJson(["explain", "address", "ffffffffffffffed"]));
});

test("vmcore fits the schema", () => {
  const vmcore = join(scratch(), "vmcore");
  writeFileSync(vmcore, kdumpDump(crashedKernel().finish({ log: OOPS })));
  assertFitsSchema("vmcore", oopsctlJson(["vmcore", vmcore]));
  for (const command of ["log", "bt", "ps", "sys"])
    assertFitsSchema(`vmcore ${command}`, oopsctlJson(["vmcore", vmcore, command]));
});

test("an unknown field, or a padded address, does not fit", () => {
  const document = (frame) => ({ schemaVersion: 1, frames: [{ reliable: true, source: [], ...frame }], warnings: [] });
  assertFitsSchema("symbolize", document({ address: "0x18" }));
  for (const frame of [{ surprise: 1 }, { address: "0x0018" }])
    assert.throws(() => assertFitsSchema("symbolize", document(frame)));
});
