import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fixture, root, scratch } from "../support/cli.js";
import { needs } from "../support/needs.js";

const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });

function packed() {
  // Packing rebuilds dist/, which other tests are running.
  const clone = scratch();
  run(clone, "git", "clone", "-q", root, ".");
  run(clone, "npm", "ci", "--prefer-offline", "--ignore-scripts");
  return join(clone, run(clone, "npm", "pack", "--silent").trim().split("\n").at(-1));
}

for (const [origin, specifier] of [
  ["npm pack", packed],
  ["a git URL", () => `git+file://${root}`],
]) {
  test(`installed from ${origin}, the command and the library work`, needs("npm", "git", join(root, ".git")), () => {
    const project = scratch();
    writeFileSync(join(project, "package.json"), '{"type": "module"}');
    run(project, "npm", "install", "--prefer-offline", "--no-audit", specifier());
    const oopsctl = (...args) => run(project, join(project, "node_modules/.bin/oopsctl"), ...args);
    assert.match(
      oopsctl("decode", "--color", "always", "-m", fixture("quickstart"), fixture("quickstart/dmesg.txt")),
      /crashlab.c:43[^]*mov 0x18\(%rax\),%rax/,
    );
    assert.match(oopsctl("decode", fixture("logs/ppc64el-6.1/null_read.log")), /> +PC +\w+ +ld /);

    const program = `import { symbolize, type Frame } from "oopsctl";
      const frames: Frame[] = (await symbolize(${JSON.stringify(fixture("quickstart/crashlab.ko"))}, ["lab_init+0x1a"])).frames;
      console.log(frames[0].source[0].line);`;
    writeFileSync(join(project, "use.ts"), program);
    run(
      project,
      join(root, "node_modules/.bin/tsc"),
      "--strict",
      "--module",
      "nodenext",
      "--target",
      "es2022",
      "use.ts",
    );
    assert.equal(run(project, process.execPath, "use.js"), "240\n");
  });
}
