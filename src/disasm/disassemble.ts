import { isX86 } from "../arch/arch.js";
import { decodeWithCapstone } from "./capstone.js";
import { type CodeTarget, type Decoded, type Instruction } from "./instruction.js";

async function decodeAll(bytes: Buffer, address: bigint, target: CodeTarget): Promise<Decoded[]> {
  const { arch } = target;
  if (!isX86(arch) && arch !== "arm64") return decodeWithCapstone(bytes, address, target);
  const decode =
    arch === "arm64" ? (await import("./arm64/decode.js")).decodeArm64 : (await import("./x86/decode.js")).decodeX86;
  const decoded: Decoded[] = [];
  for (let offset = 0; offset < bytes.length; offset += decoded.at(-1)!.length) {
    decoded.push(await decode(bytes, offset, address + BigInt(offset), arch === "x86_64"));
  }
  return decoded;
}

/** Every byte lands in one instruction. Asynchronous because a WebAssembly decoder is loaded only if the bytes need it. */
export async function disassemble(bytes: Buffer, address: bigint, target: CodeTarget): Promise<Instruction[]> {
  let offset = 0;
  return (await decodeAll(bytes, address, target)).map(({ length, ...rest }) => {
    const start = offset;
    offset += length;
    return { ...rest, address: BigInt.asUintN(64, address + BigInt(start)), bytes: bytes.subarray(start, offset) };
  });
}
