import { createRequire } from "node:module";

/** Loads a CommonJS dependency at the moment it is needed, which keeps it out of every other command's start. */
export function loadPackage<Exports>(name: string, privateCopy = false): Exports {
  const require = createRequire(import.meta.url);
  if (!privateCopy) return require(name) as Exports;
  const path = require.resolve(name);
  const shared = require.cache[path];
  require.cache[path] = undefined;
  try {
    return require(name) as Exports;
  } finally {
    require.cache[path] = shared;
  }
}
