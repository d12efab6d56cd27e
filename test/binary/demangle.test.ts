import assert from "node:assert/strict";
import { test } from "node:test";
import { demangle } from "../../src/binary/demangle.js";
import { fuzz } from "../support/mutate.js";

// rustc's symbols for a small crate, with llvm-cxxfilt's reading of each.
const V0 = [
  [
    "_RINvCsbSHJjXSmrhL_3drv2idFG_UKCRL0_hOxEbEB2_",
    "drv::id::<for<'a> unsafe extern \"C\" fn(&'a u8, *mut i64) -> bool>",
  ],
  ["_RINvCsbSHJjXSmrhL_3drv2idQShEB2_", "drv::id::<&mut [u8]>"],
  [
    "_RINvCsbSHJjXSmrhL_3drv2idRDNtNtNtNtCsgEmfK2I1SDS_4core4iter6traits8iterator8Iteratorp4ItemhEL_EB2_",
    "drv::id::<&dyn core::iter::traits::iterator::Iterator<Item = u8>>",
  ],
  ["_RINvCsbSHJjXSmrhL_3drv2idThEEB2_", "drv::id::<(u8,)>"],
  ["_RINvCsbSHJjXSmrhL_3drv4flagKb1_Kc78_Kln5_EB2_", "drv::flag::<true, 'x', -5>"],
  [
    "_RNCNvXCsbSHJjXSmrhL_3drvINtB4_3DevmKj4_ENtB4_5Probe5probe0B4_",
    "<drv::Dev<u32, 4> as drv::Probe>::probe::{closure#0}",
  ],
  ["_RNvCsbSHJjXSmrhL_3drv3run", "drv::run"],
  ["_RNvMs_CsbSHJjXSmrhL_3drvINtB4_3DevhKj2_Eu9gre_6ka8i", "<drv::Dev<u8, 2>>::größe"],
  ["_RNvXCsbSHJjXSmrhL_3drvINtB2_3DevmKj4_ENtB2_5Probe5probeB2_", "<drv::Dev<u32, 4> as drv::Probe>::probe"],
];

test("Rust v0 symbols read as llvm-cxxfilt reads them", () => {
  for (const [symbol, text] of V0) assert.equal(demangle(symbol), text);
  assert.equal(demangle("_RNvCs1_3drv3run.llvm.42"), "drv::run (.llvm.42)");
});

test("legacy Rust symbols lose their hash and their escapes", () => {
  assert.equal(
    demangle("_ZN4core3ptr37drop_in_place$LT$$u5b$drv..D$u5d$$GT$17h0123456789abcdefE"),
    "core::ptr::drop_in_place<[drv::D]>",
  );
});

test("any other name is left alone", () => {
  for (const name of ["igrab", "_Rb_tree", "_RNv", "_ZN3foo3barE", "_RB_", `_R${"I".repeat(100_000)}`])
    assert.equal(demangle(name), name);
});

test("a damaged symbol gives some text", async () => {
  await fuzz(
    V0.map(([symbol]) => Buffer.from(symbol)),
    (bytes) => assert.equal(typeof demangle(bytes.toString("latin1")), "string"),
    { rounds: 2000 },
  );
});
