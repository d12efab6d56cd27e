import { loadPackage } from "../binary/load-package.js";
import { type CodeTarget, type Decoded, isBigEndian, leftover } from "./instruction.js";

interface Engine {
  disasm_iter(
    bytes: Buffer,
    address: bigint,
    each: (instruction: { size: number; mnemonic: string; op_str: string }) => void,
  ): void;
  close(): void;
}

type Capstone = Record<`${"ARCH" | "MODE"}_${string}`, number> & {
  Capstone: new (arch: number, mode: number) => Engine;
};

let loading: Promise<Capstone> | undefined;

function engineNames({ arch, compact, wordSize }: CodeTarget): [arch: string, ...modes: string[]] {
  switch (arch) {
    case "arm":
      return ["ARM", compact ? "THUMB" : "ARM"];
    case "riscv":
      return ["RISCV", wordSize === 4 ? "RISCV32" : "RISCV64", "RISCVC"];
    case "mips":
      return compact ? ["MIPS", "MIPS32", "MICRO"] : ["MIPS", "MIPS64"];
    case "powerpc":
      return ["PPC", "64"];
    case "s390":
      return ["SYSZ"];
    default:
      return ["ARM64"];
  }
}

/** The length of an instruction that capstone does not know, which its first bits give. */
function unknownLength(bytes: Buffer, target: CodeTarget): number {
  const first = bytes[isBigEndian(target) || bytes.length < 2 ? 0 : 1]!;
  if (target.arch === "s390") return [2, 4, 4, 6][first >> 6]!;
  if (target.arch === "riscv") return (bytes[0]! & 3) === 3 ? 4 : 2;
  if (!target.compact) return 4;
  if (target.arch === "arm") return first >= 0xe8 ? 4 : 2;
  return [1, 2, 3].includes((first >> 2) & 7) ? 2 : 4;
}

function unknown(bytes: Buffer, target: CodeTarget): Decoded {
  const length = unknownLength(bytes, target);
  return length > bytes.length ? leftover(bytes) : { length, text: "(unknown)", invalid: true };
}

export async function decodeWithCapstone(bytes: Buffer, address: bigint, target: CodeTarget): Promise<Decoded[]> {
  const capstone = await (loading ??= loadPackage<() => Promise<Capstone>>("@alexaltea/capstone-js")());
  const [arch, ...modes] = engineNames(target);
  if (isBigEndian(target)) modes.push("BIG_ENDIAN");
  const mode = modes.reduce((bits, name) => bits | capstone[`MODE_${name}`]!, 0);
  const engine = new capstone.Capstone(capstone[`ARCH_${arch}`]!, mode);
  const decoded: Decoded[] = [];
  let offset = 0;
  const add = (next: Decoded): void => {
    decoded.push(next);
    offset += next.length;
  };
  while (offset < bytes.length) {
    engine.disasm_iter(bytes.subarray(offset), address + BigInt(offset), ({ size, mnemonic, op_str: operands }) =>
      add({ length: size, text: operands ? `${mnemonic}\t${operands}` : mnemonic }),
    );
    if (offset < bytes.length) add(unknown(bytes.subarray(offset), target));
  }
  engine.close();
  return decoded;
}
