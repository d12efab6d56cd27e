import assert from "node:assert/strict";
import { test } from "node:test";
import { parseTaint, taintFromLetters, taintFromMask } from "../../src/arch/taint.js";
import { InputError } from "../../src/binary/errors.js";
import { fuzz } from "../support/mutate.js";

test("bits 0 to 19 have the kernel's letters", () => {
  assert.equal(taintFromMask(2 ** 20 - 1).letters, "PFSRMBUDAWCIOELKXTNJ");
  assert.deepEqual(taintFromMask(0), { letters: "", flags: [] });
});

test("letters and a mask give the same flags, without G", () => {
  assert.deepEqual(taintFromLetters("G        W  OE     "), taintFromMask(0x3200));
  assert.equal(taintFromLetters("G  ").letters, "");
});

test("an unknown letter or bit is kept, and said to be unknown", () => {
  const [known, unknown] = taintFromLetters("G W Z").flags;
  assert.deepEqual([known.bit, unknown.letter, unknown.bit], [9, "Z", undefined]);
  assert.match(unknown.meaning, /unknown/);
  assert.deepEqual(
    taintFromMask(1n << 63n).flags.map(({ letter, bit }) => [letter, bit]),
    [["?", 63]],
  );
});

test("a flag names the modules that carry it", () => {
  const modules = [{ name: "nvidia", taint: "POE" }, { name: "crashlab", taint: "OE" }, { name: "ext4" }];
  assert.deepEqual(
    taintFromLetters("P W O", modules).flags.map((flag) => flag.modules),
    [["nvidia"], undefined, ["nvidia", "crashlab"]],
  );
});

const PASTES = {
  "12288\n": "OE",
  "0x200": "W",
  "G   W  OE": "WOE",
  "CPU: 1 PID: 146 Comm: sh Tainted: P    B      OE      6.12.0 #1 Debian": "PBOE",
  "Tainted: G        W Hardware": "W",
  "Tainted: [O]=OOT_MODULE, [E]=UNSIGNED_MODULE": "OE",
  "CPU: 0 PID: 1 Comm: init Not tainted 6.1.0": "",
};

test("reads what people paste", () => {
  for (const [text, letters] of Object.entries(PASTES)) assert.equal(parseTaint(text).letters, letters, text);
  for (const text of ["", "hello", "-1", "1.5", "18446744073709551616"]) {
    assert.throws(() => parseTaint(text), InputError, text);
  }
});

test("a damaged paste gives a taint or a clear error", async () => {
  const { results, refusals } = await fuzz(Object.keys(PASTES), (text) => parseTaint(text));
  assert.ok(results > 0 && refusals > 0);
});
