import { CorruptError } from "../../binary/errors.js";
import { MissingInfo } from "../errors.js";
import type { Vmcoreinfo } from "../vmcoreinfo.js";

/** The kernel's own limit is 2 GiB; its largest configurable default is 32 MiB. */
export const MAX_LOG_BYTES = 256 << 20;

export interface LogRecord {
  /** Whole microseconds since boot, the precision that the kernel prints. */
  microseconds: number;
  level: number;
  /** 0 for the kernel's own messages. */
  facility: number;
  /** `T147` for a task, `C1` for an interrupt on a CPU. */
  caller?: string;
  /** May hold several lines. */
  text: string;
}

/** Where a record's fields stand in its header. */
interface HeaderLayout {
  time: number;
  /** The byte after it holds the level in its top three bits. */
  facility: number;
  caller: number | undefined;
}

/** A size or offset that VMCOREINFO must give, which leaves `width` bytes before `limit`. */
export function layoutValue(info: Vmcoreinfo, key: string, limit = 1 << 16, width = 0): number {
  const value = info.count(key);
  if (value === undefined) throw new MissingInfo(`VMCOREINFO has no ${key}`);
  if (value + width > limit) throw new CorruptError(`VMCOREINFO's ${key} cannot be right`);
  return value;
}

export function toRecord(header: Buffer, layout: HeaderLayout, text: Buffer): LogRecord {
  const id = layout.caller === undefined ? undefined : header.readUInt32LE(layout.caller);
  return {
    microseconds: Number(header.readBigUInt64LE(layout.time) / 1000n),
    level: header[layout.facility + 1]! >> 5,
    facility: header[layout.facility]!,
    caller: id === undefined ? undefined : `${id >>> 31 ? "C" : "T"}${id & 0x7fffffff}`,
    text: text.toString(),
  };
}
