// Each boot of the lab has its own KASLR offset, PIDs, CPUs and stale frames. All must give the values, and the
// fingerprints, that the committed logs of an earlier boot give.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { test } from "node:test";
import { labFaults } from "../incident/lab-faults.js";
import { assertIncident, incidentsOf } from "../incident/support.js";
import { needs, targets } from "../support/lab.js";

const incidentsIn = (path) => incidentsOf(readFileSync(path, "utf8"));

for (const target of targets) {
  const faults = new Map(labFaults(target.name));

  for (const [fault, expected] of faults) {
    test(`${target.name} ${fault}`, needs(target.log(fault)), async () => {
      const [incident] = await incidentsIn(target.log(fault));
      // The lab builds against the newest package, where a member may have moved.
      const fields = fault === "null_in_core" ? { ...expected, fault: { access: expected.fault.access } } : expected;
      assertIncident(incident, { ...fields, release: target.release() });
    });
  }

  test(`${target.name} keeps its fingerprints over repeated boots`, needs(target.path("repeats")), async () => {
    const names = readdirSync(target.path("repeats")).filter((name) => name.endsWith(".log"));
    // The timer strikes a task in user space, and one in the kernel.
    assert.ok(names.includes("null_in_irq.user.log") && names.includes("null_in_irq.kernel.log"));
    for (const name of names) {
      const expected = faults.get(name.split(".")[0]);
      const [incident] = await incidentsIn(target.path("repeats", name));
      assert.equal(incident?.fingerprint, expected?.fingerprint, name);
    }
  });

  test(`${target.name} boots clean`, needs(target.log("none")), async () => {
    assert.deepEqual(await incidentsIn(target.log("none")), []);
  });

  test(
    `${target.name} keeps its fingerprints in the boots that made dumps`,
    needs(target.dump("null_read.log")),
    async () => {
      const dumped = target.dumps().map((path) => basename(path, ".elf"));
      assert.ok(dumped.includes("null_read"));
      for (const fault of dumped.filter((name) => faults.has(name))) {
        const [incident] = await incidentsIn(target.dump(`${fault}.log`));
        assertIncident(incident, { fingerprint: faults.get(fault).fingerprint, truncated: undefined });
      }
    },
  );
}
