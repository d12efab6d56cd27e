/** How one kernel's page tables are laid out. Entries have 8 bytes on every supported machine. */
export interface Paging {
  /** The physical address of the top table. */
  root: number;
  pageShift: number;
  /** The address bits that the tables translate; those above are all ones in a kernel address. */
  addressBits: number;
  /** The kernel image, which is contiguous, and so can be read when its page tables are lost. */
  image: { start: bigint; end: bigint; toPhysical: bigint };
  /** What an entry points at, from its two halves. Level 0 is the last table. */
  decode(low: number, high: number, level: number): { address: number; isLeaf: boolean } | undefined;
  /** A pointer without the tag that the processor ignores. */
  untag(address: bigint): bigint;
}
