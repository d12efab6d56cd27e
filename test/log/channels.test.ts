import assert from "node:assert/strict";
import { test } from "node:test";
import { forms } from "../../lab/rewrap.mjs";
import { channels, essence, incidentsOf, logsUnder, recordsOf } from "../support/channels.js";
import { fixture } from "../support/cli.js";
import { needs, shared } from "../support/needs.js";

async function assertSameThrough(ways, paths, options = {}) {
  for (const path of paths) {
    const records = recordsOf(path);
    const expected = (await incidentsOf(channels.plain(records))).map(essence);
    assert.equal(expected.length === 0, path.endsWith("none.log"), path);
    for (const [name, form] of Object.entries(ways)) {
      assert.deepEqual((await incidentsOf(form(records), options)).map(essence), expected, `${path} through ${name}`);
    }
  }
}

const oneOfEachArchitecture = logsUnder(fixture("logs")).filter((path) => path.endsWith("null_in_core.log"));

test("every channel gives the incidents of the plain log", async () => {
  const others = ["warn", "kfence", "deadlock", "none"].map((name) => fixture("logs/amd64-6.12", `${name}.log`));
  const checkers = ["lockdep_held_at_exit", "lockdep_irq_state"].map((name) =>
    fixture("logs/checkers-6.12", `${name}.log`),
  );
  await assertSameThrough({ ...channels, ...forms }, [...oneOfEachArchitecture, ...others, ...checkers]);
});

test("no channel depends on where the input is cut into chunks", async () => {
  await assertSameThrough(channels, [fixture("logs/amd64-6.12/bug.log")], { chunkSize: 61 });
});

test("every sample gives the same incidents through every form of rewrap", needs(shared("samples")), async () => {
  await assertSameThrough(
    process.env.OOPS_ALL_CHANNELS ? { ...channels, ...forms } : forms,
    logsUnder(shared("samples")),
  );
});
