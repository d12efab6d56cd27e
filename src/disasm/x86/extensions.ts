// x87, MMX, SSE, AVX and the other extensions: rare in a kernel, and left to iced-x86.
import type { Formatter } from "iced-x86";
import { type Iced, loadIced } from "../iced.js";
import type { Decoded } from "../instruction.js";

const MAX_INSTRUCTION_BYTES = 15;

let formatter: Formatter | undefined;

function objdumpFormatter(iced: Iced): Formatter {
  return Object.assign(new iced.Formatter(iced.FormatterSyntax.Gas), {
    firstOperandCharIndex: 7,
    uppercaseHex: false,
    smallHexNumbersInDecimal: false,
    branchLeadingZeros: false,
    ripRelativeAddresses: true,
    alwaysShowScale: true,
    showZeroDisplacements: true,
  });
}

export function decodeExtension(bytes: Buffer, offset: number, address: bigint, bits: 32 | 64): Decoded {
  const iced = loadIced();
  formatter ??= objdumpFormatter(iced);
  const decoder = new iced.Decoder(bits, bytes.subarray(offset, offset + MAX_INSTRUCTION_BYTES), 0);
  decoder.ip = address;
  const instruction = decoder.decode();
  const decoded = instruction.isInvalid
    ? { length: 1, text: "(bad)", invalid: true }
    : { length: instruction.length, text: formatter.format(instruction) };
  instruction.free();
  decoder.free();
  return decoded;
}
