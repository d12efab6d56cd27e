// x87 is not used in a kernel, but its opcodes are what a dump that starts inside an instruction often begins with.
// The subtractions and divisions into %st(i) have the swapped names of AT&T syntax.

type Form = string | undefined;

/** `-` stands for an invalid encoding. */
const forms = (names: string, operands = ""): Form[] =>
  names.split(" ").map((name) => (name === "-" ? undefined : `${name} ${operands}`.trim()));

const arithmetic = (prefix: string, size: string): Form[] =>
  ["add", "mul", "com", "comp", "sub", "subr", "div", "divr"].map((name) => `${prefix}${name}${size} M`);

const TO_TOP = "%st,F";
const FROM_TOP = "F,%st";

/** For D8 to DF: the memory forms by `reg`, and the register forms by `reg` and then, where nested, by `rm`. */
export const x87: [memory: Form[], register: (Form | Form[])[]][] = [
  [
    arithmetic("f", "s"),
    [...forms("fadd fmul", TO_TOP), ...forms("fcom fcomp", "F"), ...forms("fsub fsubr fdiv fdivr", TO_TOP)],
  ],
  [
    forms("flds - fsts fstps fldenv fldcw fnstenv fnstcw", "M"),
    [
      ...forms("fld fxch", "F"),
      forms("fnop"),
      undefined,
      forms("fchs fabs - - ftst fxam"),
      forms("fld1 fldl2t fldl2e fldpi fldlg2 fldln2 fldz"),
      forms("f2xm1 fyl2x fptan fpatan fxtract fprem1 fdecstp fincstp"),
      forms("fprem fyl2xp1 fsqrt fsincos frndint fscale fsin fcos"),
    ],
  ],
  [arithmetic("fi", "l"), [...forms("fcmovb fcmove fcmovbe fcmovu -", TO_TOP), forms("- fucompp")]],
  [
    forms("fildl fisttpl fistl fistpl - fldt - fstpt", "M"),
    [
      ...forms("fcmovnb fcmovne fcmovnbe fcmovnu", TO_TOP),
      forms("fneni(8087_only) fndisi(8087_only) fnclex fninit fnsetpm(287_only) frstpm(287_only)"),
      ...forms("fucomi fcomi", TO_TOP),
    ],
  ],
  [arithmetic("f", "l"), forms("fadd fmul - - fsub fsubr fdiv fdivr", FROM_TOP)],
  [forms("fldl fisttpll fstl fstpl frstor - fnsave fnstsw", "M"), forms("ffree - fst fstp fucom fucomp", "F")],
  [
    arithmetic("fi", "s"),
    [...forms("faddp fmulp -", FROM_TOP), forms("- fcompp"), ...forms("fsubp fsubrp fdivp fdivrp", FROM_TOP)],
  ],
  [
    forms("filds fisttps fists fistps fbld fildll fbstp fistpll", "M"),
    [...forms("ffreep - - -", "F"), ["fnstsw %ax"], ...forms("fucomip fcomip", TO_TOP)],
  ],
];
