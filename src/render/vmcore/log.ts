import type { LogRecord } from "../../kernel/printk/record.js";

const UNPRINTABLE = /[^\t\x20-\x7e]+/g;

function escapeBytes(text: string): string {
  return Buffer.from(text).toString("hex").replace(/../g, "\\x$&");
}

/** As `makedumpfile --dump-dmesg` writes it: ASCII, with a record's later lines indented under its first. */
export function logLines(records: LogRecord[]): string[] {
  return records.flatMap(({ microseconds, text }) => {
    const seconds = String(Math.floor(microseconds / 1e6)).padStart(5);
    const stamp = `[${seconds}.${String(microseconds % 1e6).padStart(6, "0")}] `;
    return text
      .split("\n")
      .map((line, index) => (index === 0 ? stamp : " ".repeat(stamp.length)) + line.replace(UNPRINTABLE, escapeBytes));
  });
}
