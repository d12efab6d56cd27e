import { createRequire } from "node:module";

/** Loads a CommonJS dependency at the moment it is needed, which keeps it out of every other command's start. */
export function loadPackage<Exports>(name: string): Exports {
  return createRequire(import.meta.url)(name) as Exports;
}
