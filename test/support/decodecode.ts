import { environmentClues } from "../../src/disasm/clues.js";
import { builtInListing } from "../../src/disasm/listing.js";
import { decodeLastCode } from "../../src/render/scripts/decodecode.js";
import { shellLines } from "../../src/render/scripts/shell.js";

/** `oopsctl decodecode`, in this process. Text is one byte to a character. */
export async function decodecode(input, { env = {}, ...options } = {}) {
  const warnings = [];
  const warn = (code, message) => warnings.push({ code, message });
  const batches = shellLines([Buffer.from(input, "latin1")], "stdin");
  const lines = await decodeLastCode(batches, { clues: environmentClues(env), list: builtInListing, warn, ...options });
  return { lines, stdout: lines && `${lines.join("\n")}\n`, warnings };
}

export const trappingRows = (lines) => lines.filter((line) => line.endsWith("<-- trapping instruction"));
