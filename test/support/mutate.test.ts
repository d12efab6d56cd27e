import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { test } from "node:test";
import { fuzz, mutateBytes, mutateText, seededRandom } from "./mutate.js";

const bytes = Buffer.from(Array.from({ length: 200 }, (_, index) => index));

test("a seed fixes the mutations, and the original stays as it was", () => {
  const run = (seed) => [mutateBytes(bytes, seededRandom(seed)), mutateText("one 1\ntwo 2\n", seededRandom(seed))];
  assert.deepEqual(run(7), run(7));
  assert.notDeepEqual(run(7), run(8));
  assert.ok(bytes.every((byte, index) => byte === index));
});

test("a parser that trusts a length is caught, with the way to repeat it", async () => {
  const careless = (input) => input.readUInt8(input.readUInt32LE(0) - 0x03020100);
  await assert.rejects(fuzz([bytes], careless), ({ message, cause }) => {
    rmSync(/FUZZ_SEED=\d+ FUZZ_ONLY=\d+; the input is in (.*)/.exec(message)[1]);
    return cause instanceof RangeError;
  });
});
