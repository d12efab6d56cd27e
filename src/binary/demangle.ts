import { demangleV0 } from "./rust-v0.js";

const LEGACY_ESCAPES: Record<string, string> = {
  SP: "@",
  BP: "*",
  RF: "&",
  LT: "<",
  GT: ">",
  LP: "(",
  RP: ")",
  C: ",",
};

/** Rust's first scheme: a C++ nested name whose last part is a hash. */
function demangleLegacy(name: string): string | undefined {
  const body = /^_ZN(.+)17h[0-9a-f]{16}E$/.exec(name)?.[1];
  if (body === undefined) return undefined;
  const parts: string[] = [];
  for (let at = 0; at < body.length;) {
    const digits = /^[1-9]\d{0,3}/.exec(body.slice(at, at + 4))?.[0];
    if (digits === undefined) return undefined;
    const start = at + digits.length;
    at = start + Number(digits);
    if (at > body.length) return undefined;
    parts.push(body.slice(start, at).replace(/^_(?=\$)/, ""));
  }
  return parts
    .join("::")
    .replaceAll("..", "::")
    .replace(/\$(?:u([0-9a-f]{1,5})|([A-Z]{1,2}))\$/g, (escape, code?: string, letters?: string) =>
      code ? String.fromCodePoint(parseInt(code, 16)) : (LEGACY_ESCAPES[letters!] ?? escape),
    );
}

/** A Rust symbol as its source spells it. Any other name comes back unchanged. */
export function demangle(name: string): string {
  if (name.startsWith("_ZN")) return demangleLegacy(name.replace(/\.llvm\.\d+$/, "")) ?? name;
  if (!name.startsWith("_R")) return name;
  const dot = name.indexOf(".");
  const path = demangleV0(dot < 0 ? name : name.slice(0, dot));
  if (path === undefined) return name;
  return dot < 0 ? path : `${path} (${name.slice(dot)})`;
}
