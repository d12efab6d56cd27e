import assert from "node:assert/strict";
import { test } from "node:test";
import { MACHINES } from "../../src/disasm/effects/machines.js";

const place = ({ base = "", index, scale, displacement }) =>
  `[${base}${index ? `+${index}*${scale}` : ""}+${displacement}]`;
const value = (item) =>
  ({ sum: () => `${item.register}+${item.addend}`, constant: () => `${item.value}`, load: () => place(item.from) })[
    item.kind
  ]?.() ?? item.kind;

function describe(arch, text) {
  const { memory, writes, flow, via } = MACHINES[arch].effectOf(text, 4096n);
  return [
    ...memory.map((operand) => `${operand.access} ${operand.size} ${place(operand)}`),
    ...[...writes].map(([location, values]) => `${location}=${values.map(value).join("|")}`),
    ...(flow === "next" ? [] : [via ? `${flow} ${value(via)}` : flow]),
  ].join("; ");
}

const CASES = {
  x86_64: {
    "mov 0x18(%rax),%rdx": "read 8 [rax+24]; rdx=[rax+24]",
    "mov 0x18(%rax),%edx": "read 4 [rax+24]; rdx=unknown",
    "movzbl -0x8(%r8,%rcx,4),%r9d": "read 1 [r8+rcx*4+-8]; r9=unknown",
    "mov 0x10(%rip),%rax": "read 8 [+4096]; rax=[+4096]",
    "lock cmpxchg %edx,(%rdi)": "write 4 [rdi+0]; rax=unknown",
    "cmpq $0x0,0x8(%rdi)": "read 8 [rdi+8]",
    "mov %rdi,0x8(%rsp)": "write 8 [rsp+8]; rsp:8=rdi+0",
    "lea 0x80(%rdi),%rbp": "rbp=rdi+128",
    "sub $0xffffffffffffff80,%rdi": "rdi=rdi+128",
    "cmove %rsi,%rdi": "rdi=rsi+0|rdi+0",
    "xor %eax,%eax": "rax=0",
    "xchg %rax,%rbx": "rbx=unknown; rax=unknown",
    "xchg %ax,%ax": "",
    "nopl 0x0(%rax,%rax,1)": "",
    "pop %rbx": "rbx=unknown; rsp=unknown",
    "rep movsb %ds:(%rsi),%es:(%rdi)": "read 1 [rsi+0]; write 1 [rdi+0]; rcx=unknown; rsi=unknown; rdi=unknown",
    "call *0x28(%rax)": "read 8 [rax+40]; call [rax+40]",
    "jne 0x1000": "branch",
  },
  i386: { "mov 0xc(%eax),%eax": "read 4 [eax+12]; eax=[eax+12]" },
  arm64: {
    "ldr x0, [x1, #24]": "read 8 [x1+24]; x0=[x1+24]",
    "ldrsw x0, [x1, x2, lsl #2]": "read 4 [x1+x2*4+0]; x0=unknown",
    "ldp x0, x1, [x0, #-16]": "read 8 [x0+-16]; read 8 [x0+-8]; x0=[x0+-16]; x1=[x0+-8]",
    "ldrb w2, [x0], #1": "read 1 [x0+0]; x2=unknown; x0=x0+1",
    "str x19, [sp, #16]": "write 8 [sp+16]; sp:16=x19+0",
    "stxr w4, x3, [x5]": "write 8 [x5+0]; x4=unknown",
    "casa w1, w2, [x0]": "write 4 [x0+0]; x1=unknown",
    "ldaddal w1, w2, [x0]": "write 4 [x0+0]; x2=unknown",
    "add x0, x19, #0x1, lsl #12": "x0=x19+4096",
    "csel x0, x1, xzr, ne": "x0=x1+0|0",
    "mrs x2, sp_el0": "x2=current-task",
    "cmp x0, #0x0": "",
    "prfm pstl1strm, [x5]": "",
    "blr x1": "call x1+0",
    "tbnz w0, #3, 0x1000": "branch",
    "bic x0, x0, x1": "x0=unknown",
  },
};

for (const [arch, cases] of Object.entries(CASES)) {
  test(`${arch}: what instructions read, write and set`, () => {
    assert.deepEqual(Object.fromEntries(Object.keys(cases).map((text) => [text, describe(arch, text)])), cases);
  });
}
