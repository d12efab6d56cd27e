import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createReadStream, createWriteStream, readFileSync } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { test } from "node:test";
import { decode } from "../../src/index.js";
import { causeRow, CRASHLAB_CAUSES, SHAPE_CAUSES, shapeCauses } from "../support/causes.js";
import { oopsctl, scratch } from "../support/cli.js";
import { needs, nullCalls, target as targetNamed, targets } from "../support/lab.js";
import { codesOf, linesOf } from "../support/logs.js";

/** The line of crashlab.c on which each fault happens, or from which the faulting function was called. */
const LINES = {
  null_read: 33,
  null_write: 48,
  null_call: 56,
  null_in_core: 63,
  null_in_irq: 33,
  err_ptr: 69,
  list_poison: 80,
  list_double_del: 91,
  use_after_free: 101,
  write_read_only: 106,
  bug: 111,
  warn: 116,
  divide: 121,
  refcount: 141,
  panic: 202,
  at_init: 240,
};

const decodeWith = ({ vmlinux, modules }, log, options = {}) =>
  decode(log, { vmlinux, modules: [modules], ...options });

for (const target of targets) {
  const ready = needs(target.vmlinux, target.log("null_read"));
  const firstOf = async (fault) => (await decodeWith(target, readFileSync(target.log(fault)))).incidents[0];

  test(`${target.name}: each fault is on its line of crashlab.c`, ready, async () => {
    for (const [fault, line] of Object.entries(LINES)) {
      if (fault === "divide" && target.arch === "arm64") continue;
      const { pc, lr, frames } = await firstOf(fault);
      const trace = [pc, fault === "null_call" && lr, ...frames].filter((frame) => frame?.reliable);
      assert.equal(
        trace.flatMap(linesOf).find((place) => place.startsWith("crashlab.c:")),
        `crashlab.c:${line}`,
        fault,
      );
    }
  });

  test(`${target.name}: each fault has its cause`, ready, async () => {
    for (const [fault, expected] of Object.entries(CRASHLAB_CAUSES))
      assert.deepEqual(causeRow((await firstOf(fault)).cause), expected, fault);
    const { cause, fault } = await firstOf("null_in_core");
    assert.deepEqual(causeRow(cause), ["null-pointer", "inode", "i_lock", Number(fault.address)]);
  });

  test(`${target.name}: each shape of pointer has its cause`, needs(target.path("shapes/console.log")), async () => {
    const { incidents } = await decodeWith(target, readFileSync(target.path("shapes/console.log")));
    assert.deepEqual(shapeCauses(incidents), SHAPE_CAUSES);
  });

  test(`${target.name}: the right files never warn, and place every reliable frame`, ready, async () => {
    const { incidents, warnings } = await decodeWith(
      target,
      Buffer.concat(target.logs().map((path) => readFileSync(path))),
    );
    assert.deepEqual(warnings, []);
    const unplaced = incidents
      .flatMap(({ frames }) => frames)
      .filter((frame) => frame.reliable && frame.function && frame.source.length === 0);
    assert.deepEqual(
      unplaced.filter(({ unresolved }) => !/^ambiguous|no line for this address/.test(unresolved)),
      [],
    );
  });

  test(
    `${target.name}: of 30 NULL arguments, at least 80% are named and none wrongly`,
    needs(target.path("nullcalls/console.log")),
    async (t) => {
      const rows = nullCalls();
      const { incidents, warnings } = await decodeWith(target, readFileSync(target.path("nullcalls/console.log")));
      const named = rows.filter(({ function: name, struct, member: path }, index) => {
        const { member } = incidents.find(({ comm, cause }) => comm === `nullcall/${index}` && cause).cause;
        // The source may name a list head whose first pointer is what faults.
        if (member)
          assert.ok(
            member.struct === struct && `${member.name}.`.startsWith(`${path}.`),
            `${name}: ${member.struct}.${member.name}`,
          );
        return member;
      });
      t.diagnostic(`${named.length} of ${rows.length} named`);
      assert.deepEqual([rows.length, warnings], [30, []]);
      assert.ok(named.length >= 24);
    },
  );

  test(
    `${target.name}: a module rebuilt after an edit is caught`,
    needs(target.path("edited/crashlab.ko")),
    async () => {
      const { incidents, warnings } = await decode(readFileSync(target.log("null_read")), {
        modules: [target.path("edited")],
      });
      assert.match(
        warnings.find(({ code }) => code === "debug-info-mismatch").message,
        /its lab_null_read is 0x\w+ bytes long/,
      );
      assert.deepEqual(incidents[0].pc.source, []);
    },
  );

  test(`${target.name}: a trace of bare addresses is placed under an unknown KASLR offset`, ready, async () => {
    const log = readFileSync(target.log("null_read"), "utf8");
    const map = new Map(
      readFileSync(target.systemMap, "utf8")
        .split("\n")
        .map((line) => [line.slice(19), BigInt(`0x0${line.slice(0, 16)}`)]),
    );
    const bare = log.replace(
      / ([\w.]+)\+(0x\w+)\/0x\w+(?=\r?$)/gm,
      (_, name, offset) => ` 0x${(map.get(name) + BigInt(offset) + 0x1a400000n).toString(16)}`,
    );
    const placed = async (text) =>
      (await decodeWith(target, text)).incidents[0].frames.filter(({ reliable }) => reliable).map(linesOf);
    assert.notEqual(bare, log);
    assert.deepEqual(await placed(bare), await placed(log));
  });

  test(
    `${target.name}: a vmlinuz, a stripped and a truncated vmlinux are named, and the log is still explained`,
    needs(target.vmlinux, "objcopy"),
    async () => {
      const [stripped, cut] = ["stripped", "cut"].map((name) => join(scratch(), name));
      execFileSync("objcopy", ["--strip-all", target.vmlinux, stripped]);
      await pipeline(createReadStream(target.vmlinux, { end: 1 << 24 }), createWriteStream(cut));
      for (const [path, expected] of [
        [target.path("vmlinuz"), /boot image \(vmlinuz\).*pass the vmlinux/],
        [stripped, /is stripped.*pass the vmlinux/],
        [cut, /truncated.*whole file/],
      ]) {
        const { status, stdout, stderr } = oopsctl(["decode", "-k", path, target.log("null_in_core")]);
        assert.equal(status, 2);
        assert.match(stderr, expected);
        assert.match(stdout, /^NULL pointer dereference in igrab[^]*vfs_write/);
      }
    },
  );
}

const [newer, older] = ["amd64-6.12", "amd64-6.1"].map(targetNamed);

test(
  "each 6.12 log is caught against the 6.1 vmlinux, with nothing in it that names a release",
  needs(older.vmlinux, newer.log("null_read")),
  async () => {
    for (const fault of Object.keys(LINES)) {
      const log = readFileSync(newer.log(fault), "utf8").replace(/^.*(?:CPU: \d+ UID|Linux version).*/gm, "");
      const result = await decodeWith({ vmlinux: older.vmlinux, modules: newer.modules }, log);
      assert.deepEqual([result.incidents[0].release, codesOf(result)], [undefined, ["debug-info-mismatch"]], fault);
      assert.deepEqual(
        result.incidents[0].frames.filter(({ module, source }) => !module && source.length > 0),
        [],
      );
    }
  },
);
