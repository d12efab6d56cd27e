import { type Style, table } from "./text.js";

const PER_ROW = 3;

/** Each cell is a register's name and its value. */
export function registerTable(cells: [name: string, value: string][], style: Style): string[] {
  const rows: string[][] = [];
  for (let at = 0; at < cells.length; at += PER_ROW) rows.push(cells.slice(at, at + PER_ROW).flat());
  return table(rows, Array.from({ length: PER_ROW }, () => [{ paint: style.dim, alignRight: true }, {}]).flat());
}
