// Logs as the real dmesg and journalctl print them.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { channels, essence, incidentsOf, logsUnder, recordsOf } from "../support/channels.js";
import { fixture, scratch } from "../support/cli.js";
import { needs } from "../support/needs.js";

const JOURNAL_REMOTE = "/lib/systemd/systemd-journal-remote";
const logs = logsUnder(fixture("logs")).filter((path) => /(?:null_in_core|bug|kfence)\.log$/.test(path));

async function assertModesAgree(save, modes, print) {
  for (const path of logs) {
    const records = recordsOf(path);
    const saved = save(records, scratch());
    const expected = (await incidentsOf(channels.plain(records))).map(essence);
    assert.ok(expected.length > 0, path);
    for (const mode of modes) {
      assert.deepEqual((await incidentsOf(print(saved, mode.split(" ")))).map(essence), expected, `${path}: ${mode}`);
    }
  }
}

test("each output mode of dmesg", needs("dmesg"), async () => {
  const save = (records, folder) => {
    writeFileSync(join(folder, "raw"), channels["dmesg -r"](records));
    return join(folder, "raw");
  };
  // Where the facility is not shown, nothing tells what user space wrote.
  const kernelOnly = ["-P", "-t", "-d", "-d -t", "-T", "-T -d", "-e", "-H -P -L=always", "--time-format iso"];
  const modes = [...kernelOnly.map((mode) => `-k ${mode}`), "-r", "-x", "-x -t", "-x -T -L=always"];
  await assertModesAgree(save, modes, (file, mode) => execFileSync("dmesg", ["-F", file, ...mode]));
});

/** Lines with one time become one entry, as a printk of several lines does. */
function exportOf(records) {
  const entries = [];
  for (const { time, text } of records) {
    if (entries.at(-1)?.time === time) entries.at(-1).text += `\n${text}`;
    else entries.push({ time, text });
  }
  return entries
    .filter(({ text }) => text !== "")
    .flatMap(({ time, text }) => {
      const micros = Math.round(time * 1e6) + 1;
      const length = Buffer.alloc(8);
      length.writeUInt32LE(Buffer.byteLength(text));
      const head = `__REALTIME_TIMESTAMP=${1772615700e6 + micros}\n__MONOTONIC_TIMESTAMP=${micros}\n_BOOT_ID=${"1".repeat(32)}\n_HOSTNAME=box\n`;
      return [
        `${head}_TRANSPORT=kernel\nPRIORITY=4\nSYSLOG_IDENTIFIER=kernel\nMESSAGE\n`,
        length,
        `${text}\n\n${head}_TRANSPORT=stdout\nSYSLOG_IDENTIFIER=backup\n_PID=812\nMESSAGE=Kernel panic - not syncing: no\n\n`,
      ].map((part) => Buffer.from(part));
    });
}

test("each output mode of journalctl, in both directions", needs("journalctl", JOURNAL_REMOTE), async () => {
  const save = (records, folder) => {
    const journal = join(folder, "log.journal");
    execFileSync(JOURNAL_REMOTE, ["-o", journal, "-"], { input: Buffer.concat(exportOf(records)), stdio: "pipe" });
    return journal;
  };
  const short = ["", "-full", "-iso", "-iso-precise", "-precise", "-monotonic", "-delta", "-unix"].map(
    (kind) => `short${kind}`,
  );
  const outputs = [
    ...short,
    "short --no-hostname",
    "with-unit",
    "verbose",
    "export",
    "json",
    "json-pretty",
    "json-sse",
    "json-seq",
  ];
  const modes = [...outputs.flatMap((mode) => [mode, `${mode} -r`]), "cat _TRANSPORT=kernel"];
  await assertModesAgree(save, modes, (file, mode) =>
    execFileSync("journalctl", ["--file", file, "-o", ...mode], { maxBuffer: 1 << 26 }),
  );
});
