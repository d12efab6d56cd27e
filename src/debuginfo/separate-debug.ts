import { realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { stringAt } from "../binary/cursor.js";
import { type ElfFile, findSection, readSection } from "./elf.js";

export const DEBUG_ROOT = "/usr/lib/debug";

export function buildIdPaths(buildId: string | undefined): string[] {
  if (!buildId || !/^[0-9a-f]{4,}$/.test(buildId)) return [];
  const path = join(DEBUG_ROOT, ".build-id", buildId.slice(0, 2), buildId.slice(2));
  return [`${path}.debug`, path];
}

/** Where the debug info that was split from a file may be, by GDB's conventions and the distributions'. */
export function separateDebugPaths(elf: ElfFile, buildId: string | undefined): string[] {
  const path = realpathSync(elf.source.name);
  const folder = dirname(path);
  const link = findSection(elf, ".gnu_debuglink");
  const plainName = basename(path).replace(/\.(?:gz|xz|zst)$/, "");
  const names = [...(link ? [basename(stringAt(readSection(elf, link)))] : []), `${plainName}.debug`, plainName];
  const folders = [
    folder,
    join(folder, ".debug"),
    join(DEBUG_ROOT, folder),
    join(DEBUG_ROOT, folder.replace(/^\/usr/, "")),
  ];
  const candidates = [...buildIdPaths(buildId), ...folders.flatMap((place) => names.map((name) => join(place, name)))];
  return [...new Set(candidates)].filter((candidate) => candidate !== path);
}
