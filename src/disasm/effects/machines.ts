import type { Arch } from "../../arch/arch.js";
import { ARM64 } from "./arm64.js";
import type { Machine } from "./model.js";
import { I386, X86_64 } from "./x86.js";

export const MACHINES: Partial<Record<Arch, Machine>> = { x86_64: X86_64, i386: I386, arm64: ARM64 };
