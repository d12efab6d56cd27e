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

/** shapes.c, by thread: the kind, then the member, or each candidate after a question mark. */
export const SHAPE_CAUSES = {
  nested: "null-pointer shape.edge.to.y",
  array: "null-pointer shape.corners[3].y",
  indexed: "null-pointer shape.samples[2]",
  anon_union: "null-pointer ?shape.number ?shape.handle",
  named_union: "null-pointer shape.value",
  wide_union: "null-pointer shape.at.x",
  bit_field: "null-pointer ?shape.hidden ?shape.locked",
  container: "null-pointer shape.weight",
  helper: "null-pointer shape.corners[1]",
  tail_call: "null-pointer shape.edge.to",
  lock: "null-pointer shape.lock",
  string: "null-pointer",
  chain: "null-pointer shape.weight",
  global: "null-pointer shape.weight",
  table: "null-pointer shape.weight",
  result: "null-pointer shape.weight",
  error: "error-pointer shape.edge.from.x",
  cast: "null-pointer ?shape_circle.radius ?shape.link.next",
  untyped: "null-pointer",
  callback: "null-call shape_ops.close",
};

export function shapeCauses(incidents) {
  const spell = ({ struct, name }) => `${struct}.${name}`;
  const describe = ({ kind, member, candidates = [] }) =>
    [kind, ...(member ? [spell(member)] : []), ...candidates.map((each) => `?${spell(each)}`)].join(" ");
  return Object.fromEntries(incidents.filter(({ cause }) => cause).map(({ comm, cause }) => [comm, describe(cause)]));
}
