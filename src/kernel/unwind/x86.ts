import { CorruptError, optional } from "../../binary/errors.js";
import { hex } from "../../binary/hex.js";
import { sizeOf } from "../../debuginfo/types/layout.js";
import { MissingInfo } from "../errors.js";
import type { Kernel } from "../kernel.js";
import type { Value } from "../value.js";
import type { Steps, Unwinder } from "./model.js";
import { openOrc, type OrcBase, type OrcRule } from "./orc.js";
import { IRET_REGISTERS, isUserMode, parseRegisters, type Registers, registersSize } from "./registers.js";
import { ruleFromCallSite } from "./x86-call-site.js";

/** No frame is as large as a whole stack. */
const MAX_FRAME_SIZE = 1n << 16n;
const PUSH_RBP = 0x55;
/** ENDBR64 and the call to the tracer can stand before the push. */
const MAX_PROLOGUE = 9n;
const ENTRY_CODE = /^(?:entry_|asm_|ret_from_|system_call|tracesys|start_cpu)|startup_64/;

interface State {
  pc: bigint;
  sp: bigint;
  bp: bigint;
  exact: boolean;
  registers?: Registers;
}

const JUST_CALLED: OrcRule = { kind: "call", spBase: "sp", spOffset: 8n, bpBase: "none", bpOffset: 0n, signal: false };
const FRAME_POINTER: OrcRule = { ...JUST_CALLED, spBase: "bp", spOffset: 16n, bpBase: "previous-sp", bpOffset: -16n };

function stateOf(registers: Registers): State {
  return { pc: registers.rip!, sp: registers.rsp!, bp: registers.rbp!, exact: true, registers };
}

function readRegisters({ memory }: Kernel, address: bigint): Registers {
  return parseRegisters("x86_64", memory.read(address, registersSize("x86_64")));
}

function callerSp({ memory }: Kernel, { sp, bp, registers }: State, base: OrcBase | undefined, offset: bigint): bigint {
  if (base === "sp") return sp + offset;
  if (base === "bp") return bp + offset;
  if (base === "*sp") return memory.u64(sp) + offset;
  if (base === "*bp") return memory.u64(bp + offset);
  const value = base && registers?.[base];
  if (value === undefined) throw new MissingInfo("its ORC rule needs a register that was not saved");
  return value;
}

function apply(kernel: Kernel, state: State, rule: OrcRule): State {
  const { memory } = kernel;
  const sp = callerSp(kernel, state, rule.spBase, rule.spOffset);
  const savedBp = (): bigint =>
    rule.bpBase === "none" ? state.bp : memory.u64((rule.bpBase === "bp" ? state.bp : sp) + rule.bpOffset);
  if (rule.kind === "call") return { pc: memory.u64(sp - 8n), sp, bp: savedBp(), exact: rule.signal };
  if (rule.kind === "registers") return { ...stateOf(readRegisters(kernel, sp)), exact: rule.signal };
  // The entry code has not yet touched the other registers, so what is known of them still holds.
  const pushed = parseRegisters("x86_64", memory.read(sp, 8 * IRET_REGISTERS.length), IRET_REGISTERS);
  return { ...stateOf({ ...state.registers, ...pushed }), bp: savedBp(), exact: rule.signal };
}

/** Whether the return address is still on top of the stack: after a call to nowhere, or before a function's first push. */
function wasJustCalled(kernel: Kernel, { pc, sp, exact }: State): boolean {
  if (!exact) return false;
  const symbol = kernel.symbolAt(pc);
  if (!symbol?.isCode) return Boolean(optional(() => kernel.symbolAt(kernel.memory.u64(sp) - 1n)?.isCode));
  const offset = pc - symbol.address;
  return offset === 0n || (offset <= MAX_PROLOGUE && optional(() => kernel.image.read(pc, 1)[0]) === PUSH_RBP);
}

function isFrame({ sp, bp }: State): boolean {
  return bp >= sp && bp - sp < MAX_FRAME_SIZE && bp % 8n === 0n;
}

function* byOrc(kernel: Kernel, ruleAt: (pc: bigint) => OrcRule | undefined, start: State): Steps {
  for (let state = start, guessed = false; ;) {
    const { pc, sp, exact, registers } = state;
    if (registers && isUserMode(registers)) return registers;
    // A kernel thread's stack ends in empty registers.
    if (registers?.cs === 0n) return undefined;
    yield { pc, exact, place: sp, guessed, registers };
    const inside = exact ? pc : pc - 1n;
    let rule = ruleAt(inside);
    if (rule?.kind === "undefined") rule = ruleFromCallSite(kernel, inside, sp) ?? rule;
    if (!rule && wasJustCalled(kernel, state)) rule = JUST_CALLED;
    // Generated code, such as BPF, has no ORC but keeps frame pointers.
    if (!rule && isFrame(state)) [rule, guessed] = [FRAME_POINTER, true];
    if (rule?.kind === "end") return undefined;
    if (!rule) throw new MissingInfo(`${hex(pc)} is not in the code of the kernel or of a module that can be read`);
    if (!rule.kind || rule.kind === "undefined") throw new MissingInfo(`there is no ORC rule for ${hex(pc)}`);
    state = apply(kernel, state, rule);
  }
}

/** A chain of frames that ends anywhere else has been cut, as in a kernel that keeps no frame pointers. */
function requireEntryCode(kernel: Kernel, pc: bigint): undefined {
  if (ENTRY_CODE.test(kernel.symbolAt(pc)?.name ?? "")) return undefined;
  throw new MissingInfo(`the kernel has no ORC tables, and there is no frame pointer at ${hex(pc)}`);
}

function* byFramePointers(kernel: Kernel, start: State): Steps {
  for (let state = start; ;) {
    const { pc, sp, bp, exact, registers } = state;
    if (registers && isUserMode(registers)) return registers;
    if (registers?.cs === 0n) return undefined;
    yield { pc, exact, place: sp, registers };
    if (wasJustCalled(kernel, state)) state = apply(kernel, state, JUST_CALLED);
    // The system call entry clears the pointer, or in old kernels leaves the program's own.
    else if (bp >> 63n === 0n) return requireEntryCode(kernel, pc);
    // The interrupt entry points it at the saved registers, and marks that with the low bit.
    else if (bp & 1n) state = stateOf(readRegisters(kernel, bp - 1n));
    else state = apply(kernel, state, FRAME_POINTER);
    if (!state.exact && state.pc >> 63n === 0n) throw new CorruptError(`${hex(state.pc)} is not a return address`);
  }
}

function sleepingState(kernel: Kernel, task: Value): State {
  const sp = task.get("thread.sp").big();
  // Linux 4.9 moved the switch of stacks out of the scheduler's own code, and gave it this frame.
  const frame = kernel.value("struct inactive_task_frame", sp);
  const pc = frame.get("ret_addr").big();
  // A task that has never run "returns" to the start of the fork code.
  const exact = pc === (kernel.find("ret_from_fork_asm") ?? kernel.find("ret_from_fork"));
  return { pc, sp: sp + BigInt(sizeOf(frame.type)), bp: frame.get("bp").big(), exact };
}

export function x86Unwinder(kernel: Kernel): Unwinder {
  const ruleAt = openOrc(kernel);
  const unwind = (state: State): Steps => (ruleAt ? byOrc(kernel, ruleAt, state) : byFramePointers(kernel, state));
  return {
    fromRegisters: (registers) => unwind(stateOf(registers)),
    fromTask: (task) => unwind(sleepingState(kernel, task)),
  };
}
