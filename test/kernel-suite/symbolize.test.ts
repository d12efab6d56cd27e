import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { SHF_EXECINSTR } from "../../src/debuginfo/elf.js";
import { openObject } from "../../src/debuginfo/object.js";
import { fixture, oopsctlJson, scratch } from "../support/cli.js";
import { needs, reference, targets } from "../support/lab.js";
import { asAddr2line } from "../support/logs.js";
import { seededRandom } from "../support/mutate.js";

const ADDR2LINE = "llvm-addr2line-19";
const hex = (value) => `0x${value.toString(16)}`;

/** For each address, a list of [function, place], innermost first. */
function askLlvm(path, addresses) {
  const { stdout } = reference(ADDR2LINE, ["-afi", "-e", path], { input: `${addresses.map(hex).join("\n")}\n` });
  return stdout
    .split(/^0x[0-9a-f]+\n/m)
    .slice(1)
    .map((text) => [...text.matchAll(/(.*)\n(.*)\n/g)].map((match) => match.slice(1)));
}

function randomAddresses(sections, count) {
  const random = seededRandom(20);
  const total = sections.reduce((sum, { size }) => sum + size, 0);
  return Array.from({ length: count }, () => {
    let offset = random.below(total);
    const section = sections.find(({ size }) => offset < size || ((offset -= size), false));
    return { section, offset };
  });
}

/** llvm names the outermost function by a symbol, which may have a suffix or be an alias; we name it as the source does. */
function assertAgreement(t, frames, answers, wanted) {
  const pairs = frames
    .map((frame, index) => [frame, answers[index]])
    .filter(([, chain]) => chain.length > 1 || !chain[0][1].endsWith(":0"))
    .slice(0, wanted);
  const flatten = (chain) =>
    chain.map(([name, place], depth) => (depth < chain.length - 1 ? `${name} ${place}` : place)).join("|");
  const wrong = pairs.filter(
    ([{ source }, chain]) =>
      flatten(source.map((location) => [location.function, asAddr2line(location)])) !== flatten(chain),
  );
  const misnamed = pairs.filter(([{ source }, chain]) => !chain.at(-1)[0].includes(source.at(-1)?.function ?? "??"));
  t.diagnostic(
    `${pairs.length - wrong.length} of ${pairs.length} chains agree; ${misnamed.length} outermost names are aliases`,
  );
  assert.equal(pairs.length, wanted);
  assert.ok(wrong.length <= wanted / 1000, JSON.stringify(wrong.slice(0, 3)));
  assert.ok(misnamed.length <= wanted / 100, JSON.stringify(misnamed.slice(0, 3)));
}

async function codeSections(path) {
  const object = await openObject(path);
  object.close();
  return object.elf.sections.filter(({ flags, size }) => flags & SHF_EXECINSTR && size > 0);
}

/** llvm cannot tell an object's sections apart, so it is asked about a linked copy. */
async function compareObject(t, path, wanted) {
  const linked = join(scratch(), "linked");
  const names = (await codeSections(path)).map(({ name }) => name).filter((name) => /^(\.\w+)?\.text/.test(name));
  const script = `${linked}.lds`;
  writeFileSync(script, `SECTIONS { . = 0x100000; ${names.map((name) => `${name} : { *(${name}) }`).join(" ")} }`);
  const flags = ["--unresolved-symbols=ignore-all", "--noinhibit-exec", "--no-relax", "-T", script];
  execFileSync("ld.lld-19", [...flags, "-o", linked, path], { stdio: "ignore" });
  const sections = (await codeSections(linked)).filter(({ name }) => names.includes(name));
  const picks = randomAddresses(sections, 2 * wanted);
  const input = picks.map(({ section, offset }) => `${section.name}+${hex(offset)}`).join("\n");
  const { frames } = oopsctlJson(["symbolize", path], { input });
  assertAgreement(
    t,
    frames,
    askLlvm(
      linked,
      picks.map(({ section, offset }) => section.address + BigInt(offset)),
    ),
    wanted,
  );
}

for (const target of targets) {
  test(
    `${target.name}: 5,000 addresses of the vmlinux agree with llvm-addr2line`,
    needs(target.vmlinux, ADDR2LINE),
    async (t) => {
      const addresses = randomAddresses(await codeSections(target.vmlinux), 9000).map(
        ({ section, offset }) => section.address + BigInt(offset),
      );
      const { frames } = oopsctlJson(["symbolize", target.vmlinux], { input: addresses.map(hex).join("\n") });
      assertAgreement(t, frames, askLlvm(target.vmlinux, addresses), 5000);
    },
  );

  test(`${target.name}: 5,000 addresses of xfs.ko agree`, needs(target.vmlinux, ADDR2LINE, "ld.lld-19"), async (t) => {
    await compareObject(
      t,
      target.path("tree/usr/lib/debug/lib/modules", target.release(), "kernel/fs/xfs/xfs.ko"),
      5000,
    );
  });

  test(
    `${target.name}: a compressed module with compressed sections gives the same lines`,
    needs(target.crashlab, "llvm-objcopy-19", "xz", "zstd"),
    () => {
      const places = ["lab_init+0x1c", "lab_null_read+0x14", "lab_write+0x40"];
      const { frames } = oopsctlJson(["symbolize", target.crashlab, ...places]);
      assert.ok(frames.every(({ source }) => source.length > 0));
      const folder = scratch();
      for (const [sections, packer] of [
        ["zlib", "xz"],
        ["zstd", "gzip"],
        ["zlib", "zstd"],
      ]) {
        execFileSync("llvm-objcopy-19", [
          `--compress-debug-sections=${sections}`,
          target.crashlab,
          join(folder, `${packer}.ko`),
        ]);
        execFileSync(packer, ["-q", join(folder, `${packer}.ko`)]);
      }
      for (const file of readdirSync(folder))
        assert.deepEqual(oopsctlJson(["symbolize", join(folder, file), ...places]).frames, frames, file);
    },
  );
}

for (const flags of [
  "-gdwarf-5 -O2",
  "-gdwarf-4 -O3 -fdebug-info-for-profiling",
  "-gdwarf-2 -O1",
  "-gdwarf-5 -O2 -ffunction-sections",
]) {
  test(`an object from clang ${flags} agrees`, needs("clang-19", ADDR2LINE, "ld.lld-19"), async (t) => {
    const path = join(scratch(), "sample.o");
    execFileSync("clang-19", [...flags.split(" "), "-c", fixture("objects/sample.c"), "-o", path]);
    await compareObject(t, path, 300);
  });
}
