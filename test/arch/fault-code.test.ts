import assert from "node:assert/strict";
import { test } from "node:test";
import * as codes from "../../src/arch/fault-code.js";
import { seededRandom } from "../support/mutate.js";

// Arguments, access, summary, and fields that must have these values.
const CASES = {
  decodePageFault: [
    [[0x0n], "read", /^kernel-mode read of a page that is not present$/, { P: 0, "W/R": 0, "U/S": 0 }],
    [[0x3n], "write", /write to a page that is present but/, { P: 1, "W/R": 1 }],
    [[0x6n], "write", /^user-mode write/, { "U/S": 1 }],
    [[0x9n], "read", /reserved bit/, { RSVD: 1 }],
    [[0x10n], "execute", /instruction fetch from a page that is not present/, { "I/D": 1 }],
    [[0x25n], "read", /protection key/, { PK: 1 }],
    [[0x47n], "write", /shadow-stack write/, { SS: 1 }],
    [[0x8007n], "write", /SGX/, { SGX: 1 }],
    [[0x80000003n], "write", /reverse map/, { RMP: 1 }],
    [[0x100n], "read", /unknown bits: 0x100/, {}],
  ],
  decodeSelector: [
    [[0x0n], undefined, /no segment selector/, {}],
    [[0x402n], undefined, /IDT vector 128/, { TBL: 1, Index: 128 }],
    [[0x2cn], undefined, /LDT entry 5/, { EXT: 0 }],
    [[0x19n], undefined, /GDT entry 3 .* external/, { EXT: 1 }],
  ],
  decodeEsr: [
    [[0x96000006n], "read", /data abort in the kernel: level 2 translation fault/, { EC: 0x25, FSC: 6, WnR: 0 }],
    [[0x9600004fn], "write", /level 3 permission fault/, { WnR: 1 }],
    [[0x86000006n], "execute", /instruction abort in the kernel/, { EC: 0x21 }],
    [[0x96000021n], "read", /alignment fault/, {}],
    [[0x96000147n], undefined, /cache maintenance/, { CM: 1 }],
    [[0x9600002bn], "read", /level -1 translation fault/, {}],
    [[0x93c28047n], "write", /lower exception level/, { SAS: 3, SRT: 2, SF: 1 }],
    [[0xf2000800n], undefined, /BUG\(\)/, { Comment: 0x800 }],
    [[0xf2008228n], undefined, /CFI/, {}],
    [[0xbe000c11n], undefined, /SError interrupt: recoverable/, { AET: 3 }],
    [[0x72000000n], undefined, /pointer authentication failure: instruction key A/, {}],
    [[0x02000000n], undefined, /undefined instruction/, { IL: 1 }],
  ],
  decodeFsr: [
    [[0x5n], "read", /section translation fault/, { FS: 5, LPAE: 0 }],
    [[0x817n], "write", /page translation fault/, { Domain: 1 }],
    [[0x80000007n], "execute", /instruction fetch/, { PF: 1 }],
    [[0x1406n], undefined, /imprecise/, { FS: 0x16 }],
    [[0x206n], "read", /level 2 translation fault/, { LPAE: 1 }],
    [[0xa0fn], "write", /level 3 permission fault/, { STATUS: 0xf }],
  ],
  decodeScause: [
    [[0xdn], "read", /^load page fault$/, { Interrupt: 0, Code: 13 }],
    [[0xfn], "write", /store or atomic page fault/, {}],
    [[0xcn], "execute", /instruction page fault/, {}],
    [[0x8000000000000005n], undefined, /supervisor timer interrupt/, { Interrupt: 1, Code: 5 }],
    [[0x80000009n], undefined, /supervisor external interrupt/, { Code: 9 }],
  ],
  decodeMipsCause: [
    [[0x10800008n], "read", /TLBL/, { ExcCode: 2 }],
    [[0x8080000cn], "write", /TLBS.*delay slot/, { BD: 1 }],
    [[0x10800034n], undefined, /trap instruction/, { ExcCode: 13 }],
    [[0x1000002cn], undefined, /coprocessor unusable/, { CE: 1 }],
  ],
  decodePowerpcTrap: [
    [[0x300n, 0x40000000n], "read", /data storage.*no translation/, { "DSISR.NOHPTE": 1 }],
    [[0x301n, 0x0a000000n], "write", /protection/, { Vector: 0x300 }],
    [[0x700n, 0x42000000n], undefined, /program check/, { "DSISR.ISSTORE": undefined }],
    [[0x400n], "execute", /instruction storage/, {}],
  ],
  decodeS390Interruption: [
    [[0x38n, 0x6b6b6b6b6b6b6803n], "read", /ASCE-type/, { "TEID.AS": 3 }],
    [[0x04n, 0x483n], "write", /protection exception/, {}],
    [[0x04n, 0x3ff80001887n], "execute", /instruction fetch/, {}],
    [[0x40n, 0x803n], undefined, /monitor event/, { "TEID.FSI": undefined }],
  ],
};

for (const [decoder, cases] of Object.entries(CASES)) {
  test(decoder, () => {
    for (const [values, access, summary, fields] of cases) {
      const code = codes[decoder](...values);
      assert.match(code.summary, summary);
      assert.equal(code.access, access, code.summary);
      for (const [name, value] of Object.entries(fields)) {
        assert.equal(code.fields.find((field) => field.name === name)?.value, value, `${name} of ${code.summary}`);
      }
    }
  });
}

test("every decoder has words for any value", () => {
  const random = seededRandom(1);
  for (let round = 0; round < 500; round++) {
    const value = ((BigInt(random.below(2 ** 32)) << 32n) | BigInt(random.below(2 ** 32))) >> BigInt(random.below(64));
    for (const decode of Object.values(codes)) {
      const { summary, fields } = decode(value, value);
      for (const text of [summary, ...fields.map(({ meaning }) => meaning)]) {
        assert.doesNotMatch(String(text), /^$|undefined(?! instruction)|NaN/);
      }
    }
  }
});
