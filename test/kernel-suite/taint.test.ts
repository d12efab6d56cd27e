import assert from "node:assert/strict";
import { test } from "node:test";
import { oopsctlJson } from "../support/cli.js";
import { needs, reference, scripts } from "../support/lab.js";

// Linux 6.12's script knows bits 0 to 18.
const BITS = 19;

function chktaint(mask) {
  const { stdout } = reference("sh", [scripts.chktaint, String(mask)]);
  return {
    letters: /int\/string: \d+\/'(.*)'/.exec(stdout)[1].replace(/[G ]/g, ""),
    bits: [...stdout.matchAll(/\(#(\d+)\)/g)].map(([, bit]) => Number(bit)),
  };
}

test("taint agrees with kernel-chktaint on each bit, and on all at once", needs(scripts.chktaint), () => {
  for (const mask of [...Array.from({ length: BITS }, (_, bit) => 2 ** bit), 2 ** BITS - 1]) {
    const { letters, flags } = oopsctlJson(["taint", String(mask)]).taint;
    assert.deepEqual({ letters, bits: flags.map(({ bit }) => bit) }, chktaint(mask));
  }
});
