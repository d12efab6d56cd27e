import type { Warn } from "../binary/errors.js";
import type { Chunks } from "./chunks.js";
import type { Message } from "./message.js";

export interface ReadOptions {
  /** What to call the input in a message. */
  name: string;
  warn: Warn;
}

const PRINTK = /^(?:<(\d+)>)?(?:\[ *(\d+\.\d+)\])?(?:\[ *([TC]\d+)\])? ?/;

function toMessage(raw: string, line: number): Message {
  const [prefix, level, time, caller] = PRINTK.exec(raw)!;
  const message: Message = { text: raw.slice(prefix === " " ? 0 : prefix.length).trimEnd(), line, lastLine: line };
  if (time) message.time = Number(time);
  if (level) message.level = Number(level) & 7;
  if (caller) message.caller = caller;
  return message;
}

/** Kernel messages, in batches. An empty chunk (the input is quiet) is answered by an empty batch. */
export async function* readMessages(chunks: Chunks, _options: ReadOptions): AsyncGenerator<Message[]> {
  const decoder = new TextDecoder();
  let rest = "";
  let line = 0;
  for await (const chunk of chunks) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop()!;
    if (lines.length > 0 || chunk.length === 0) yield lines.map((raw) => toMessage(raw, ++line));
  }
  if (rest) yield [toMessage(rest, ++line)];
}
