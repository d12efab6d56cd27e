import assert from "node:assert/strict";
import { test } from "node:test";
import { parseFrame, parseLoggedFrame } from "../../src/incident/frame.js";

const f = { function: "f", offset: 0x1a, size: 0x30 };

const CASES = [
  [" f+0x1a/0x30", f],
  ["f+0x1a", { function: "f", offset: 0x1a }],
  ["? f+0x1a/0x30 [my_mod]", { ...f, module: "my_mod", reliable: false }],
  ["f+0x1a/0x30 [m 0123456789abcdef]", { ...f, module: "m", buildId: "0123456789abcdef" }],
  ["f+0x1a/0x30 [m] (P)", { ...f, module: "m", exact: true }],
  ["f+0x1a/0x30 (K)", f],
  ["f+0x1a/0x30 mm/f.c:12 [inline]", f],
  ["[<ffffffff8100001a>] ? f+0x1a/0x30", { ...f, address: 0xffffffff8100001an, reliable: false }],
  ["[<c010001a>] :m:f+0x1a/0x30", { ...f, address: 0xc010001an, module: "m" }],
  ["([<000000000010001a>] f+0x1a/0x30)", { ...f, address: 0x10001an, reliable: false }],
  [
    "[c000000004f13b20] [c00000000000001a] f+0x1a/0x30 (unreliable)",
    { ...f, address: 0xc00000000000001an, reliable: false },
  ],
  ["[<0>] f+0x1a/0x30", f],
  ["[<(____ptrval____)>] f+0x1a/0x30", f],
  ["[f+26/48] f+0x1a/0x30", f],
  ["f.isra.0.llvm.123+0x1a/0x30", { ...f, function: "f.isra.0.llvm.123" }],
  ["_RNvCs1_4ring4push+0x1a/0x30", { ...f, function: "_RNvCs1_4ring4push" }],
  ["f (mm/f.c:12 mm/f.c:40)", { function: "f" }],
  ["0xffffffffc0001000", { address: 0xffffffffc0001000n }],
  ["[<ffffffffa01fe000>] ? 0xffffffffa01fdfff", { address: 0xffffffffa01fe000n, reliable: false }],
  ["[<          (null)>]           (null)", { address: 0n }],
];

test("reads each form of frame", () => {
  for (const [text, frame] of CASES) assert.deepEqual(parseFrame(text), { reliable: true, source: [], ...frame }, text);
});

test("refuses what is no frame", () => {
  for (const text of [
    "",
    "f",
    "f+",
    "f+0x1z",
    "calling f+0x0/0x10 @ 1",
    "0x10 bytes free",
    `0x${"f".repeat(17)}`,
    "a+b",
  ])
    assert.equal(parseFrame(text), undefined, text);
});

test("a number that a log may have cut is left out", () => {
  const cases = [
    ["f+0x1", {}],
    ["f+0x1a/0", { offset: 0x1a }],
    ["f+0x1a/0x3", { offset: 0x1a }],
    ["f+0x1/0x3>", { offset: 1 }],
    ["f+0x1a [m]", { offset: 0x1a, module: "m" }],
    ["f+0x1a/0x30 [my_m>", { offset: 0x1a, size: 0x30 }],
  ];
  for (const [text, frame] of cases)
    assert.deepEqual(parseLoggedFrame(text), { function: "f", reliable: true, source: [], ...frame }, text);
});
