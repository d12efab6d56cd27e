// Renews src/log/sieve-code.ts from sieve.wat. The result is committed, so that building needs no assembler.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import loadWabt from "wabt";

export async function assemble() {
  const source = readFileSync(new URL("../src/log/sieve.wat", import.meta.url), "utf8");
  const module = (await loadWabt()).parseWat("sieve.wat", source);
  module.validate();
  return Buffer.from(module.toBinary({}).buffer).toString("base64");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const text = `// Made from sieve.wat by scripts/assemble.mjs.\nexport const SIEVE_CODE =\n  "${await assemble()}";\n`;
  writeFileSync(new URL("../src/log/sieve-code.ts", import.meta.url), text);
}
