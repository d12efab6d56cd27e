import assert from "node:assert/strict";
import { test } from "node:test";
import { disassemble } from "../../src/disasm/disassemble.js";

// The bytes, and what GNU objdump 2.40 prints for them.
const CASES = {
  x86_64: [
    ["488b4018", "mov    0x18(%rax),%rax"],
    ["8b054d230000", "mov    0x234d(%rip),%eax        # 0x2353"],
    ["65488b042528000000", "mov    %gs:0x28,%rax"],
    ["4a8b14e5801ff481", "mov    -0x7e0be080(,%r12,8),%rdx"],
    ["488d742600", "lea    0x0(%rsi,%riz,1),%rsi"],
    ["f00fb17a1c", "lock cmpxchg %edi,0x1c(%rdx)"],
    ["4883e4f0", "and    $0xfffffffffffffff0,%rsp"],
    ["c7000000adde", "movl   $0xdead0000,(%rax)"],
    ["48b8220100000000adde", "movabs $0xdead000000000122,%rax"],
    ["4088f7", "mov    %sil,%dil"],
    ["88e0", "mov    %ah,%al"],
    ["0fb64301", "movzbl 0x1(%rbx),%eax"],
    ["4863c7", "movslq %edi,%rax"],
    ["4898", "cltq"],
    ["d1e0", "shl    %eax"],
    ["48d33b", "sarq   %cl,(%rbx)"],
    ["6aff", "push   $0xffffffffffffffff"],
    ["e8fbffffff", "call   0x0"],
    ["3e7402", "je,pt  0x5"],
    ["ffd0", "call   *%rax"],
    ["3effe0", "notrack jmp *%rax"],
    ["ff5018", "call   *0x18(%rax)"],
    ["f348ab", "rep stos %rax,%es:(%rdi)"],
    ["f3a4", "rep movsb %ds:(%rsi),%es:(%rdi)"],
    ["66662e0f1f840000000000", "data16 cs nopw 0x0(%rax,%rax,1)"],
    ["f30f1efa", "endbr64"],
    ["f390", "pause"],
    ["6690", "xchg   %ax,%ax"],
    ["4190", "xchg   %eax,%r8d"],
    ["0f0b", "ud2"],
    ["0f01f8", "swapgs"],
    ["0f01cb", "stac"],
    ["0f20d8", "mov    %cr3,%rax"],
    ["480fc70f", "cmpxchg16b (%rdi)"],
    ["480fae27", "xsave64 (%rdi)"],
    ["f3480faec8", "rdgsbase %rax"],
    ["0faee8", "lfence"],
    ["48cf", "iretq"],
    ["480f07", "sysretq"],
    ["f3480fbcc7", "tzcnt  %rdi,%rax"],
    ["40009090909090", "rex add %dl,-0x6f6f6f70(%rax)"],
    ["4848c3", "rex.W", "rex.W ret"],
    ["d9c9", "fxch   %st(1)"],
    ["df7c2408", "fistpll 0x8(%rsp)"],
    ["ffff", "(bad)", ".byte 0xff"],
    ["06", "(bad)"],
    ["0f04", "(bad)"],
    ["dfc8", "(bad)"],
    ["c4e0000000", "(bad)", "loopne 0x3", "add    %al,(%rax)"],
    ["488b", "rex.W", ".byte 0x8b"],
    ["0f", ".byte 0xf"],
    ["8b05", ".byte 0x8b", ".byte 0x5"],
    ["66", "data16"],
    ["660f6f4810", "movdqa 0x10(%rax),%xmm1"],
    ["480f58c1", "rex.W addps %xmm1,%xmm0"],
    ["c5fd6f0500010000", "vmovdqa 0x100(%rip),%ymm0        # 0x108"],
    ["62f17d486f4801", "vmovdqa32 0x40(%rax),%zmm1"],
  ],
  i386: [
    ["40", "inc    %eax"],
    ["a1c8327ff0", "mov    0xf07f32c8,%eax"],
    ["64a114000000", "mov    %fs:0x14,%eax"],
    ["3e8d742600", "lea    %ds:0x0(%esi,%eiz,1),%esi"],
    ["8db600000000", "lea    0x0(%esi),%esi"],
    ["678b4702", "mov    0x2(%bx),%eax"],
    ["1e", "push   %ds"],
    ["60", "pusha"],
    ["9a000000001000", "lcall  $0x10,$0x0"],
    ["c400", "les    (%eax),%eax"],
    ["6202", "bound  %eax,(%edx)"],
    ["d40a", "aam    $0xa"],
    ["e9f0ffffff", "jmp    0xfffffff5"],
    ["0f0110", "lgdtl  (%eax)"],
    ["6683c801", "or     $0x1,%ax"],
    ["e302", "jecxz  0x4"],
  ],
};

for (const [arch, cases] of Object.entries(CASES)) {
  test(`${arch} reads as objdump reads it`, async () => {
    for (const [bytes, ...expected] of cases) {
      const instructions = await disassemble(Buffer.from(bytes, "hex"), 0n, { arch });
      assert.deepEqual(
        instructions.map(({ text }) => text),
        expected,
        bytes,
      );
    }
  });
}

test("a branch and a RIP-relative operand give their exact address", async () => {
  const instructions = await disassemble(Buffer.from("e8fb0000008b05f0ffffff90", "hex"), 0xffffffff81000001n, {
    arch: "x86_64",
  });
  assert.deepEqual(
    instructions.map(({ target }) => target),
    [0xffffffff81000101n, 0xffffffff80fffffcn, undefined],
  );
});

test("more prefixes than an instruction may have stand alone", async () => {
  const instructions = await disassemble(Buffer.from(`${"66".repeat(14)}90`, "hex"), 0n, { arch: "x86_64" });
  assert.deepEqual(
    instructions.map(({ bytes, invalid }) => [bytes.length, invalid]),
    [
      [14, true],
      [1, false],
    ],
  );
});
