// The kernel image as two sources give it: the vmlinux, when there is one, and the dump's own memory.
import { InputError, outcome } from "../binary/errors.js";
import type { DebugObject } from "../debuginfo/object.js";
import type { SymbolTable } from "../debuginfo/symbols.js";
import type { Machine } from "./machine.js";

export interface DebugInputs {
  vmlinux?: DebugObject;
  /** The vmlinux is known to be the build that crashed, so its constants are those in memory. */
  verified?: boolean;
  systemMap?: SymbolTable;
}

export interface Image extends DebugInputs {
  /** How far KASLR moved the kernel from the addresses in its files. */
  offset: bigint;
  /** From memory, or from the vmlinux where the dump lacks it. */
  read(address: bigint, length: number): Buffer;
  /** For data that never changes: from the vmlinux first, which needs no decompressing. */
  readConstant(address: bigint, length: number): Buffer;
}

export function openImage({ info, memory }: Machine, inputs: DebugInputs): Image {
  const { vmlinux, verified, systemMap } = inputs;
  const movedBy = (): bigint => {
    const linked = (vmlinux?.symbols ?? systemMap)?.named("_stext")[0]?.address;
    return linked === undefined ? 0n : (info.symbol("_stext") ?? linked) - linked;
  };
  const offset = info.kernelOffset ?? movedBy();
  const fromFile = (address: bigint, length: number): Buffer | undefined => {
    const bytes = verified ? vmlinux?.bytesAt(address - offset, length) : undefined;
    return bytes?.length === length ? bytes : undefined;
  };
  return {
    ...inputs,
    offset,
    read(address, length) {
      const stored = outcome(() => memory.read(address, length));
      const bytes = stored instanceof InputError ? (fromFile(address, length) ?? stored) : stored;
      if (bytes instanceof InputError) throw bytes;
      return bytes;
    },
    readConstant: (address, length) => fromFile(address, length) ?? memory.read(address, length),
  };
}
