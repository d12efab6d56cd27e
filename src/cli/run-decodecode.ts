import { decodeLastCode } from "../render/scripts/decodecode.js";
import { codeOptions, inputLines, printBytes } from "./script-io.js";

/** The script's own status when there is nothing to decode. */
const NO_CODE_LINE = 1;

export async function runDecodecode({ objdump }: { objdump?: string }): Promise<void> {
  const options = await codeOptions(objdump);
  const lines = await decodeLastCode(inputLines(), options);
  printBytes(lines ?? ["Code line not found"]);
  if (!lines) process.exitCode = NO_CODE_LINE;
}
