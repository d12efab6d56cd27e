import { paddedHex } from "../../binary/hex.js";
import { plural } from "../text.js";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** `1.5 GiB`. */
export function byteSize(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const scaled = bytes / 1024 ** power;
  return `${scaled < 10 ? Number(scaled.toFixed(1)) : Math.round(scaled)} ${UNITS[power]}`;
}

/** `12.3 s`, `01:02:03`, `3 days, 01:02:03`. */
export function duration(seconds: number): string {
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  const days = Math.floor(seconds / 86400);
  const clock = new Date(1000 * (seconds % 86400)).toISOString().slice(11, 19);
  return days > 0 ? `${plural(days, "day")}, ${clock}` : clock;
}

/** All 16 digits, for columns of words. */
export function fullWord(value: bigint): string {
  return paddedHex(value, 16);
}
