// The names, from the Arm architecture manual, of the system registers and operations that Linux uses. Each row is
// keyed by the fields of the encoding down to CRm, and lists its names by op2.
import { bits, pick } from "./fields.js";

/** By op0, op1, CRn and CRm. The numbered banks of breakpoints, counters and the like are left to capstone. */
// prettier-ignore
const REGISTERS: Record<string, string> = {
  "2_0_0_2": "mdccint_el1 - mdscr_el1", "2_0_1_0": "- - - - oslar_el1", "2_0_1_1": "- - - - oslsr_el1",
  "2_0_1_3": "- - - - osdlr_el1", "2_0_7_14": "- - - - - - dbgauthstatus_el1", "2_4_0_7": "dbgvcr32_el2",
  "3_0_0_0": "midr_el1 - - - - mpidr_el1 revidr_el1", "3_0_0_1": "id_pfr0_el1 id_pfr1_el1 id_dfr0_el1",
  "3_0_0_2": "- - - - - - - id_isar6_el1", "3_0_0_3": "mvfr0_el1 mvfr1_el1 mvfr2_el1 - id_pfr2_el1 id_dfr1_el1",
  "3_0_0_4": "id_aa64pfr0_el1 id_aa64pfr1_el1 - - id_aa64zfr0_el1 id_aa64smfr0_el1",
  "3_0_0_5": "id_aa64dfr0_el1 id_aa64dfr1_el1", "3_0_0_6": "id_aa64isar0_el1 id_aa64isar1_el1 id_aa64isar2_el1",
  "3_0_0_7": "id_aa64mmfr0_el1 id_aa64mmfr1_el1 id_aa64mmfr2_el1",
  "3_0_1_0": "sctlr_el1 actlr_el1 cpacr_el1 - - rgsr_el1 gcr_el1", "3_0_1_2": "zcr_el1 trfcr_el1",
  "3_0_2_0": "ttbr0_el1 ttbr1_el1 tcr_el1", "3_0_2_1": "apiakeylo_el1 apiakeyhi_el1 apibkeylo_el1 apibkeyhi_el1",
  "3_0_2_2": "apdakeylo_el1 apdakeyhi_el1 apdbkeylo_el1 apdbkeyhi_el1", "3_0_2_3": "apgakeylo_el1 apgakeyhi_el1",
  "3_0_4_0": "spsr_el1 elr_el1", "3_0_4_1": "sp_el0", "3_0_4_2": "spsel - currentel pan", "3_0_4_6": "icc_pmr_el1",
  "3_0_5_1": "afsr0_el1 afsr1_el1", "3_0_5_2": "esr_el1", "3_0_5_6": "tfsr_el1 tfsre0_el1", "3_0_6_0": "far_el1",
  "3_0_7_4": "par_el1", "3_0_9_9": "pmscr_el1", "3_0_9_10": "pmblimitr_el1 - - - - - - pmbidr_el1",
  "3_0_9_11": "trblimitr_el1 - - - - - - trbidr_el1", "3_0_9_14": "- pmintenset_el1 pmintenclr_el1 - - - pmmir_el1",
  "3_0_10_2": "mair_el1", "3_0_10_3": "amair_el1", "3_0_10_4": "- - - lorc_el1", "3_0_12_0": "vbar_el1",
  "3_0_12_1": "isr_el1 disr_el1", "3_0_12_11": "- icc_dir_el1 - - - icc_sgi1r_el1",
  "3_0_12_12": "icc_iar1_el1 icc_eoir1_el1 - icc_bpr1_el1 icc_ctlr_el1 icc_sre_el1 - icc_igrpen1_el1",
  "3_0_13_0": "- contextidr_el1 - - tpidr_el1", "3_0_14_1": "cntkctl_el1",
  "3_1_0_0": "- clidr_el1 - - gmid_el1 - smidr_el1 aidr_el1", "3_3_0_0": "- ctr_el0 - - - - - dczid_el0",
  "3_3_2_4": "rndr rndrrs", "3_3_4_2": "nzcv daif", "3_3_4_4": "fpcr fpsr",
  "3_3_9_12": "pmcr_el0 pmcntenset_el0 pmcntenclr_el0 pmovsclr_el0 - pmselr_el0 pmceid0_el0 pmceid1_el0",
  "3_3_9_13": "pmccntr_el0", "3_3_9_14": "pmuserenr_el0", "3_3_13_0": "- - tpidr_el0 tpidrro_el0 - tpidr2_el0",
  "3_3_13_2": "- - - amuserenr_el0", "3_3_13_4": "amevcntr00_el0 amevcntr01_el0",
  "3_3_14_0": "cntfrq_el0 cntpct_el0 cntvct_el0 - - cntpctss_el0 cntvctss_el0",
  "3_3_14_2": "- cntp_ctl_el0 cntp_cval_el0", "3_3_14_3": "- cntv_ctl_el0 cntv_cval_el0",
  "3_3_14_15": "- - - - - - - pmccfiltr_el0", "3_4_0_0": "vpidr_el2 - - - - vmpidr_el2", "3_4_1_0": "sctlr_el2",
  "3_4_1_1": "hcr_el2 mdcr_el2 cptr_el2 hstr_el2 hfgrtr_el2 hfgwtr_el2 hfgitr_el2",
  "3_4_1_2": "zcr_el2 - hcrx_el2 - - smprimap_el2 smcr_el2", "3_4_2_0": "ttbr0_el2 - tcr_el2",
  "3_4_2_1": "vttbr_el2 - vtcr_el2", "3_4_2_2": "vncr_el2", "3_4_3_0": "dacr32_el2",
  "3_4_3_1": "- - - - hdfgrtr_el2 hdfgwtr_el2 hafgrtr_el2", "3_4_4_0": "spsr_el2 elr_el2", "3_4_4_1": "sp_el1",
  "3_4_4_3": "spsr_irq spsr_abt spsr_und spsr_fiq", "3_4_5_0": "- ifsr32_el2", "3_4_5_2": "esr_el2 - - vsesr_el2",
  "3_4_5_3": "fpexc32_el2", "3_4_6_0": "far_el2 - - - hpfar_el2", "3_4_9_9": "pmscr_el2", "3_4_10_2": "mair_el2",
  "3_4_12_0": "vbar_el2", "3_4_12_1": "- vdisr_el2", "3_4_12_9": "- - - - - icc_sre_el2",
  "3_4_12_11": "ich_hcr_el2 ich_vtr_el2 - - - ich_elrsr_el2 - ich_vmcr_el2", "3_4_13_0": "- - tpidr_el2",
  "3_4_14_0": "- - - cntvoff_el2 - - cntpoff_el2", "3_4_14_1": "cnthctl_el2", "3_5_1_0": "sctlr_el12 - cpacr_el12",
  "3_5_1_2": "zcr_el12 trfcr_el12", "3_5_2_0": "ttbr0_el12 ttbr1_el12 tcr_el12", "3_5_4_0": "spsr_el12 elr_el12",
  "3_5_5_1": "afsr0_el12 afsr1_el12", "3_5_5_2": "esr_el12", "3_5_5_6": "tfsr_el12", "3_5_6_0": "far_el12",
  "3_5_9_9": "pmscr_el12", "3_5_10_2": "mair_el12", "3_5_10_3": "amair_el12", "3_5_12_0": "vbar_el12",
  "3_5_13_0": "- contextidr_el12", "3_5_14_1": "cntkctl_el12", "3_5_14_2": "- cntp_ctl_el02 cntp_cval_el02",
  "3_5_14_3": "- cntv_ctl_el02 cntv_cval_el02",
};

/** By op1, CRn and CRm. */
// prettier-ignore
const OPERATIONS: Record<string, string> = {
  "0_7_1": "ialluis", "0_7_5": "iallu", "0_7_6": "- ivac isw igvac igsw igdvac igdsw",
  "0_7_8": "s1e1r s1e1w s1e0r s1e0w", "0_7_9": "s1e1rp s1e1wp", "0_7_10": "- - csw - cgsw - cgdsw",
  "0_7_14": "- - cisw - cigsw - cigdsw", "0_8_1": "vmalle1os vae1os aside1os vaae1os - vale1os - vaale1os",
  "0_8_2": "- rvae1is - rvaae1is - rvale1is - rvaale1is",
  "0_8_3": "vmalle1is vae1is aside1is vaae1is - vale1is - vaale1is",
  "0_8_5": "- rvae1os - rvaae1os - rvale1os - rvaale1os", "0_8_6": "- rvae1 - rvaae1 - rvale1 - rvaale1",
  "0_8_7": "vmalle1 vae1 aside1 vaae1 - vale1 - vaale1", "3_7_4": "- zva - gva gzva", "3_7_5": "- ivau",
  "3_7_10": "- cvac - cgvac - cgdvac", "3_7_11": "- cvau", "3_7_12": "- cvap - cgvap - cgdvap",
  "3_7_13": "- cvadp - cgvadp - cgdvadp", "3_7_14": "- civac - cigvac - cigdvac",
  "4_7_8": "s1e2r s1e2w - - s12e1r s12e1w s12e0r s12e0w", "4_8_0": "- ipas2e1is ripas2e1is - - ipas2le1is ripas2le1is",
  "4_8_1": "alle2os vae2os - - alle1os vale2os vmalls12e1os", "4_8_2": "- rvae2is - - - rvale2is",
  "4_8_3": "alle2is vae2is - - alle1is vale2is vmalls12e1is",
  "4_8_4": "ipas2e1os ipas2e1 ripas2e1 ripas2e1os ipas2le1os ipas2le1 ripas2le1 ripas2le1os",
  "4_8_5": "- rvae2os - - - rvale2os", "4_8_6": "- rvae2 - - - rvale2",
  "4_8_7": "alle2 vae2 - - alle1 vale2 vmalls12e1",
};

const row = (word: number): string => `${bits(word, 18, 16)}_${bits(word, 15, 12)}_${bits(word, 11, 8)}`;

export function systemRegister(word: number): string | undefined {
  return pick(REGISTERS[`${bits(word, 20, 19)}_${row(word)}`] ?? "-", bits(word, 7, 5));
}

export function systemOperation(word: number): { mnemonic: string; name: string } | undefined {
  const name = pick(OPERATIONS[row(word)] ?? "-", bits(word, 7, 5));
  if (!name) return undefined;
  if (bits(word, 15, 12) === 8) return { mnemonic: "tlbi", name };
  if (name.startsWith("s1")) return { mnemonic: "at", name };
  return { mnemonic: /^i(all|vau)/.test(name) ? "ic" : "dc", name };
}
