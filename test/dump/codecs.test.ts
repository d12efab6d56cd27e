// fixtures/pages holds one 64 KiB page as zlib, liblzo2 (lzo1x_1 and lzo1x_999), libsnappy and libzstd compress it.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { inflateSync } from "node:zlib";
import { decompressLzo } from "../../src/dump/lzo.js";
import { decodePage } from "../../src/dump/page-codecs.js";
import { fixture } from "../support/cli.js";
import { fuzz } from "../support/mutate.js";

const stored = (extension) => readFileSync(fixture("pages", `page.${extension}`));
const page = inflateSync(stored("zlib"));

for (const [extension, flag] of Object.entries({ zlib: 1, lzo: 2, lzo999: 2, snappy: 4, zstd: 0x20 })) {
  test(`${extension}: reads what the real compressor wrote`, () => {
    assert.deepEqual(decodePage(stored(extension), flag, page.length), page);
  });

  test(`${extension}: data of another page size is damage`, () => {
    assert.equal(decodePage(stored(extension), flag, 4096), undefined);
    assert.equal(decodePage(stored(extension), flag, 2 * page.length), undefined);
  });

  test(`${extension}: data that ends early is damage, not a page padded with zeros`, () => {
    for (const length of [0, 3, 500, stored(extension).length - 30]) {
      assert.equal(decodePage(stored(extension).subarray(0, length), flag, page.length), undefined, `${length} bytes`);
    }
  });

  test(`${extension}: damaged data gives a whole page or none`, async () => {
    await fuzz([stored(extension)], (input) =>
      assert.equal(decodePage(input, flag, page.length)?.length ?? 65536, 65536),
    );
  });
}

test("LZO refuses a copy from before the start", () => {
  assert.throws(() => decompressLzo(Buffer.from([21, 1, 2, 3, 4, 0x40, 9, 0x11, 0, 0]), 4096), /leaves the page/);
});
