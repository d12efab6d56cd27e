// What bash does to the text that passes through the scripts. Strings here hold one byte in each character.
import { InputError } from "../../binary/errors.js";
import type { Chunks } from "../../log/chunks.js";

/** A printk record holds 1 KiB, and a whole log that lost its line ends a few MiB. */
export const MAX_LINE_BYTES = 16 << 20;

const isBlank = (character: string | undefined): boolean => character === " " || character === "\t";

function endsInEscape(text: string, end = text.length): boolean {
  let start = end;
  while (text[start - 1] === "\\") start--;
  return (end - start) % 2 === 1;
}

/** `read line`: blanks go from both ends, and a backslash gives way to the character after it. */
export function shellRead(raw: string): string {
  let [start, end] = [0, raw.length];
  while (isBlank(raw[start])) start++;
  while (end > start && isBlank(raw[end - 1])) end--;
  if (end < raw.length && endsInEscape(raw, end)) end++;
  const text = raw.slice(start, end);
  return text.includes("\\") ? text.replace(/\\([^]?)/g, "$1") : text;
}

/** `echo $text`, but for file name expansion. */
export function collapseBlanks(text: string): string {
  return text
    .split(/[ \t]+/)
    .filter(Boolean)
    .join(" ");
}

/** The lines that `while read line` gives, a batch for each chunk, and a last one that has no line end. */
export async function* shellLines(chunks: Chunks, name: string): AsyncGenerator<string[]> {
  let held = "";
  let escaped = false;
  for await (const chunk of chunks) {
    const lines: string[] = [];
    chunk
      .toString("latin1")
      .replaceAll("\0", "")
      .split("\n")
      .forEach((piece, index) => {
        if (index > 0 && !escaped) {
          lines.push(shellRead(held));
          held = "";
        }
        // A backslash is held back until it is known whether it joins this line to the next.
        const text = index === 0 && escaped ? `\\${piece}` : piece;
        escaped = endsInEscape(text);
        held += escaped ? text.slice(0, -1) : text;
      });
    yield lines;
    if (held.length > MAX_LINE_BYTES) {
      throw new InputError(`${name}: a line is longer than ${MAX_LINE_BYTES >> 20} MiB; check that this is a text log`);
    }
  }
  if (held) yield [shellRead(held)];
}

/** UTF-8 text, as the bytes that it is printed as. */
export const asBytes = (text: string): string => Buffer.from(text).toString("latin1");
export const fromBytes = (bytes: string): string => Buffer.from(bytes, "latin1").toString();
