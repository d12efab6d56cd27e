// x86 in the AT&T syntax of GNU objdump 2.40, down to how it shows what is not an instruction.
import { hex } from "../../binary/hex.js";
import { type Decoded, MAX_INSTRUCTION_BYTES } from "../instruction.js";
import { readExtension } from "./extensions.js";
import { spellMnemonic } from "./mnemonic.js";
import { type Entry, EXTENSION, ONE_BYTE, SAME, type Selector, TWO_BYTE } from "./opcodes.js";
import { readOperand } from "./operands.js";
import { prefixName, printedPrefixes, readPrefixes, renamePrefixes } from "./prefixes.js";
import { OPERAND_SIZE, OUT_OF_BYTES, REPNZ, REPZ, REX_B, REX_W, State } from "./state.js";

const MNEMONIC_COLUMNS = 6;
const TWO_BYTE_ESCAPE = 0x0f;
const SELECTING_PREFIXES = [0, REPZ, OPERAND_SIZE, REPNZ];

function chooseByPrefix(state: State, choices: Entry[]): Entry {
  const repeat = state.prefixes.findLast((byte) => byte === REPZ || byte === REPNZ);
  const prefix = repeat ?? (state.has(OPERAND_SIZE) ? OPERAND_SIZE : 0);
  const choice = choices[SELECTING_PREFIXES.indexOf(prefix)];
  if (choice === SAME) return choices[0];
  state.use(prefix);
  return choice;
}

const CHOOSERS: Record<Selector, (state: State, choices: Entry[]) => Entry> = {
  mode: (state, choices) => choices[Number(state.long)],
  mod: (state, choices) => choices[Number(state.mod === 3)],
  reg: (state, choices) => choices[state.reg],
  rm: (state, choices) => choices[state.rm],
  rexW: (state, choices) => choices[Number(state.useRex(REX_W))],
  prefix: chooseByPrefix,
};

function readForm(state: State, map: Entry[]): string | undefined {
  let entry = map[state.opcode];
  while (typeof entry === "object") entry = CHOOSERS[entry.by](state, entry.choices);
  return entry === "nop" && (state.rex & REX_B || state.has(OPERAND_SIZE)) ? "xchg Zv,Av" : entry;
}

function finish(state: State, mnemonic: string, operands: string): Decoded {
  const head = [...printedPrefixes(state), mnemonic].join(" ");
  let text = operands ? `${head.padEnd(MNEMONIC_COLUMNS)} ${operands}` : head;
  if (state.ripOffset !== undefined) {
    state.target = BigInt.asUintN(64, state.address + BigInt(state.length + state.ripOffset));
    text += `        # ${hex(state.target)}`;
  }
  return { length: state.length, text, target: state.target, invalid: mnemonic === "(bad)" };
}

function readInstruction(state: State, extensions: boolean): Decoded {
  if (!readPrefixes(state)) return { length: state.length, text: printedPrefixes(state).join(" "), invalid: true };
  const escaped = (state.opcode = state.unsigned(1)) === TWO_BYTE_ESCAPE;
  if (escaped) state.opcode = state.unsigned(1);
  const afterOpcode = state.position;
  const form = readForm(state, escaped ? TWO_BYTE : ONE_BYTE);
  if (form === EXTENSION) {
    state.position = afterOpcode;
    return extensions ? finish(state, ...readExtension(state, escaped)) : finish(state, "(bad)", "");
  }
  if (form === undefined) {
    // objdump takes the whole of an invalid x87 instruction, and only the opcode of any other.
    const isX87 = !escaped && state.opcode >> 3 === 0xd8 >> 3;
    if (!isX87) state.position = afterOpcode;
    return finish(state, "(bad)", isX87 && state.mod !== 3 ? readOperand(state, "M") : "");
  }
  const [template, list] = form.split(" ") as [string, string?];
  const codes = list?.split(",") ?? [];
  if (state.prefixes.length > 0) renamePrefixes(state, form);
  const mnemonic = spellMnemonic(state, template, codes[0] ?? "");
  const operands = codes.map((code) => readOperand(state, code));
  if (state.length > MAX_INSTRUCTION_BYTES) {
    state.position = state.start + MAX_INSTRUCTION_BYTES;
    return finish(state, "(bad)", "");
  }
  return finish(state, mnemonic, (template === "enter^" ? operands : operands.reverse()).join(","));
}

/** Without `extensions`, those instructions count as invalid and iced-x86 is never loaded. */
export function decodeX86(bytes: Buffer, offset: number, address: bigint, long: boolean, extensions = true): Decoded {
  try {
    return readInstruction(new State(bytes, offset, address, long), extensions);
  } catch (error) {
    if (error !== OUT_OF_BYTES) throw error;
    const text = prefixName(bytes[offset]!, long) ?? `.byte ${hex(bytes[offset]!)}`;
    return { length: 1, text, invalid: true, cutOff: true };
  }
}
