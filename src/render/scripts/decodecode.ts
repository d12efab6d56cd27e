// The output of the kernel's scripts/decodecode.
import type { Warn } from "../../binary/errors.js";
import { chooseTarget, type Clue, lineClue } from "../../disasm/clues.js";
import { type CodeDump, MAX_DUMP_BYTES, parseCodeDump } from "../../disasm/code-dump.js";
import type { CodeTarget } from "../../disasm/instruction.js";
import { addressBits, findRow, type Lister } from "../../disasm/listing.js";
import { collapseBlanks, fromBytes } from "./shell.js";

export interface CodeOptions {
  /** The most trusted first. */
  clues: (Clue | undefined)[];
  list: Lister;
  /** The address of the marked instruction. */
  pc?: bigint;
  warn: Warn;
}

const LABEL = /(?:Code|Instruction dump):/g;
const MAX_DUMP_CHARACTERS = 4 * MAX_DUMP_BYTES;
const QUOTED_CHARACTERS = 60;

/** What the kernel prints where it cannot read the code at the PC. */
const UNREADABLE = /^(?:Unable to access opcode bytes|Bad [ER]IP value|\(Bad address)|bad PC value|[<(](?:\?+|X+)[>)]/;
const PLAIN_ROW = /^[0-9a-fA-F<> \t\r]+$/;
const ROW_OF_WORDS = /^(?:[<(]?(?:[0-9a-f]{2,8}|X{8})[>)]?(?: |$))+$/;
const LISTING_ROW = /^[#*>]?[0-9a-f]{8,16}: [0-9a-f]{4}/;

const ALL_CODE = ["All code", "========"];
const FROM_FAULT = ["", "Code starting with the faulting instruction", "==========================================="];

/** What follows the last label. */
export function dumpText(line: string): string {
  const last = [...line.matchAll(LABEL)].at(-1);
  return last ? line.slice(last.index + last[0].length).trim() : "";
}

const hasMarker = (text: string): boolean => /[<(]/.test(text);
export const isListing = (text: string): boolean => LISTING_ROW.test(text);
/** The marked word has yet to come. */
export const isUnfinished = (text: string): boolean => !hasMarker(text) && !UNREADABLE.test(text);

/**
 * `code` with the next line joined to it, if that carries on its dump. The script takes only lines of bare hex. Until
 * the marked word has come, the dump cannot be over, so a line with a printk prefix counts as well.
 */
export function continueDump(code: string, line: string): string | undefined {
  if (code.length + line.length > MAX_DUMP_CHARACTERS) return undefined;
  if (PLAIN_ROW.test(line)) return `${code} ${line}`;
  const row = collapseBlanks(line.slice(line.lastIndexOf("]") + 1)).trimEnd();
  const text = dumpText(code);
  const continues = isListing(text) ? isListing(row) : isUnfinished(text) && ROW_OF_WORDS.test(row);
  return continues ? `${code.trimEnd()} ${row}` : undefined;
}

async function listDump(dump: CodeDump, target: CodeTarget, { list, pc }: CodeOptions): Promise<string[]> {
  const { bytes, unit, pc: offset } = dump;
  const address = pc !== undefined && offset ? BigInt.asUintN(addressBits(target), pc - BigInt(offset)) : 0n;
  // The script starts its second listing at the first one's address, unless it has options to set in between.
  const restarts = target.arch === "riscv" || (target.arch === "arm" && target.compact);
  const second = await list({ bytes: bytes.subarray(offset), unit, address: restarts ? 0n : address, target });
  if (offset === undefined) return [...FROM_FAULT, ...second];

  const trap = address + BigInt(offset);
  let first = await list({ bytes, unit, address, target });
  if (findRow(first, trap, target) < 0) first = await list({ bytes, unit, address, target, keepZeros: true });
  const marked = findRow(first, trap, target);
  const rows = first.map((row, index) =>
    index === marked ? `${row.replace(":", ":*")}\t\t<-- trapping instruction` : row,
  );
  return [...ALL_CODE, ...rows, ...FROM_FAULT, ...second];
}

/** The lines that the script prints after repeating `code`. Undefined, with a warning, where that cannot be decoded. */
export async function decodeCode(code: string, options: CodeOptions): Promise<string[] | undefined> {
  const text = dumpText(code);
  const dump = text.length <= MAX_DUMP_CHARACTERS ? parseCodeDump(text) : undefined;
  if (!dump && UNREADABLE.test(text)) return [...(hasMarker(text) ? ALL_CODE : []), ...FROM_FAULT];
  const target = dump && chooseTarget(dump, options.clues);
  if (!target) {
    const quoted = fromBytes(text.length > QUOTED_CHARACTERS ? `${text.slice(0, QUOTED_CHARACTERS)}...` : text);
    const reason = dump ? "is for an architecture that is not supported" : "is malformed";
    options.warn("code-not-decoded", `the Code: line "${quoted}" ${reason}, so it is passed through`);
    return undefined;
  }
  if (target.guessed && target.arch !== "x86_64" && target.arch !== "arm64" && !dump.listing) {
    options.warn("arch-guessed", `took the code to be ${target.arch} from the form of the dump; set ARCH if it is not`);
  }
  return listDump(dump, target, options);
}

/** The script's whole output for the last dump of a log; undefined where there is none. */
export async function decodeLastCode(
  batches: AsyncIterable<string[]>,
  options: CodeOptions,
): Promise<string[] | undefined> {
  let lines: string[] = [];
  let code: string | undefined;
  let open = false;
  let latest: Clue | undefined;
  let clue: Clue | undefined;
  for await (const batch of batches) {
    for (const line of batch) {
      latest = lineClue(line) ?? latest;
      if (line.includes("Code:") || line.includes("Instruction dump:")) {
        [code, lines, open, clue] = [line, [line], true, latest];
      } else if (open) {
        const longer = continueDump(code!, line);
        open = longer !== undefined;
        if (open) lines.push(line);
        code = longer ?? code;
      }
    }
  }
  if (code === undefined) return undefined;
  const decoded = await decodeCode(code, { ...options, clues: [...options.clues, clue] });
  return decoded ? [collapseBlanks(code), ...decoded] : lines;
}
