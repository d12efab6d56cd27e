import { readFileSync } from "node:fs";
import { build } from "esbuild";

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const shared = { bundle: true, platform: "node", target: "node20", packages: "external", logLevel: "warning" };

await Promise.all([
  // CommonJS, because Node's ES module loader adds to every start.
  build({
    ...shared,
    entryPoints: ["src/cli/main.ts"],
    outfile: "dist/cli.cjs",
    format: "cjs",
    define: { "import.meta.url": "__filename", OOPSCTL_VERSION: JSON.stringify(version) },
  }),
  build({ ...shared, entryPoints: ["src/index.ts"], outfile: "dist/index.js", format: "esm" }),
]);
