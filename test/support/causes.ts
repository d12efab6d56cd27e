// The right cause of each lab fault, from the modules' source.

/** crashlab.c: the kind of cause, and the struct, member and offset where there is one. */
export const CRASHLAB_CAUSES = {
  null_read: ["null-pointer", "lab_device", "flags", 0x18],
  null_write: ["null-pointer", "lab_device", "parent", 0x20],
  null_in_irq: ["null-pointer", "lab_device", "flags", 0x18],
  at_init: ["null-pointer", "lab_device", "id", 0],
  err_ptr: ["error-pointer", "lab_device", "id", 0],
  use_after_free: ["freed-memory", "lab_device", "id", 0],
  list_poison: ["list-poison", "list_head", "next", 0],
  null_call: ["null-call", "lab_device", "notify", 0x28],
  list_double_del: ["list-poison"],
  write_read_only: ["read-only"],
  stack_overflow: ["stack-overflow"],
};

export const causeRow = ({ kind, member }) => (member ? [kind, member.struct, member.name, member.offset] : [kind]);
