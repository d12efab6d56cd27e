import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { decode } from "../../src/index.js";
import { renderFrames } from "../../src/render/frames.js";
import { renderIncident } from "../../src/render/report.js";
import { plainStyle } from "../../src/render/text.js";
import { fixture } from "../support/cli.js";
import { readFixture } from "../support/logs.js";

const names = readdirSync(fixture("logs"), { recursive: true }).filter((name) => name.endsWith(".log"));

test("every report fits 80 columns, and names the task in its first five lines", async () => {
  for (const name of names) {
    for (const incident of (await decode(readFixture("logs", name))).incidents) {
      const lines = renderIncident(incident, plainStyle(80), { all: true });
      // A word too long for any line stays whole.
      assert.deepEqual(
        lines.filter((line) => line.length > 80 && !/\S{40}/.test(line)),
        [],
        name,
      );
      assert.match(lines.slice(0, 5).join("\n"), /^ {2}Task {4}/m, name);
    }
  }
});

test("nothing that was read is missing from the report", async () => {
  for (const name of names) {
    for (const incident of (await decode(readFixture("logs", name))).incidents) {
      const text = renderIncident(incident, plainStyle(), { all: true }).join("\n");
      const { frames, traces = [], modules = [], release, comm, panic, message = "" } = incident;
      const functions = [...frames, ...traces.flatMap((trace) => trace.frames)].map((frame) => frame.function);
      for (const fact of [
        ...functions,
        ...modules.map((module) => module.name),
        release,
        comm,
        panic,
        ...message.split("\n"),
      ]) {
        assert.ok(text.includes(fact?.replaceAll("\t", " ") ?? ""), `${name}: ${fact}`);
      }
    }
  }
});

test("recursion is folded, stacks are marked, and Rust names are demangled", () => {
  const frame = (name, stack) => ({ function: name, offset: 1, size: 2, reliable: true, stack, source: [] });
  const frames = [frame("_RNvCs1_3drv3run", "IRQ"), ...Array(5).fill(frame("again", "TASK")), frame("main", "TASK")];
  assert.deepEqual(renderFrames(frames, plainStyle()), [
    "   <IRQ>",
    "#0 drv::run+0x1/0x2",
    "   <TASK>",
    "#1 again+0x1/0x2",
    "   (the same frame 4 more times)",
    "#6 main+0x1/0x2",
  ]);
});
