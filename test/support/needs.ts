import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { root } from "./cli.js";

/** Real logs that are not ours to commit, or are too many: a folder beside the checkout. */
export const shared = (...parts) => join(process.env.OOPS_SHARED ?? join(root, "../shared"), ...parts);

/**
 * Options for a test that needs files (absolute paths) or programs (names). Where one is absent the test says that
 * it skipped; in CI it fails.
 */
export function needs(...things) {
  const missing = things.filter((thing) =>
    thing.startsWith("/") ? !existsSync(thing) : spawnSync("sh", ["-c", 'command -v "$0"', thing]).status !== 0,
  );
  if (missing.length === 0) return {};
  if (process.env.CI) throw new Error(`a test cannot run without ${missing.join(", ")}`);
  return { skip: `needs ${missing.join(", ")}` };
}
