import type { Warning } from "../binary/errors.js";
import { hex, paddedHex } from "../binary/hex.js";

const SCHEMA_VERSION = 1;

/** JSON with each bigint as "0x…", and with no character that a terminal would act on. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (_, item: unknown) => (typeof item === "bigint" ? hex(item) : item), 2).replace(
    /[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${paddedHex(character.charCodeAt(0), 4)}`,
  );
}

export function jsonDocument(body: object, warnings: Warning[]): string {
  return toJson({ schemaVersion: SCHEMA_VERSION, ...body, warnings });
}

/** The same text as `jsonDocument` gives for `{ [key]: items, ...rest() }`, in pieces, so that no item is kept. */
export async function* jsonListDocument(
  key: string,
  items: AsyncIterable<object>,
  warnings: () => Warning[],
  rest: () => object | Promise<object> = () => ({}),
): AsyncGenerator<string> {
  const indent = (text: string, by: string): string => text.replaceAll("\n", `\n${by}`);
  const opening = `{\n  "schemaVersion": ${SCHEMA_VERSION},\n  "${key}": [`;
  let count = 0;
  for await (const item of items) yield (count++ === 0 ? opening : ",") + indent(`\n${toJson(item)}`, "    ");
  const tail = toJson({ ...(await rest()), warnings: warnings() });
  yield `${count === 0 ? opening : "\n  "}],${tail.slice(1)}\n`;
}
