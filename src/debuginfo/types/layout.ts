import { CorruptError } from "../../binary/errors.js";
import type { Field, Type, TypedefType } from "./model.js";

/** Real types nest a dozen deep; only a loop in damaged data reaches this. */
const MAX_TYPE_DEPTH = 64;

export function deeper(depth: number): number {
  if (depth >= MAX_TYPE_DEPTH) throw new CorruptError("the debug info holds a type that contains itself");
  return depth + 1;
}

export function stripTypedefs(type: Type, depth = 0): Exclude<Type, TypedefType> {
  return type.kind === "typedef" ? stripTypedefs(type.target(), deeper(depth)) : type;
}

export function sizeOf(type: Type, depth = 0): number {
  const plain = stripTypedefs(type);
  if (plain.kind === "array") return plain.length * sizeOf(plain.element(), deeper(depth));
  return "size" in plain ? plain.size : 0;
}

/** A member by name, also inside anonymous structs and unions, with its offset from the start of `type`. */
export function findField(type: Type, name: string, depth = 0): Field | undefined {
  const record = stripTypedefs(type);
  if (!("fields" in record)) return undefined;
  for (const field of record.fields()) {
    if (field.name === name) return field;
    const inner = field.name === "" ? findField(field.type(), name, deeper(depth)) : undefined;
    if (inner) return { ...inner, bitOffset: field.bitOffset + inner.bitOffset };
  }
  return undefined;
}

/** The type as C spells it: `struct inode *`. */
export function typeName(type: Type, depth = 0): string {
  switch (type.kind) {
    case "integer":
    case "typedef":
      return type.name;
    case "pointer":
      return `${typeName(type.target(), deeper(depth))} *`.replace("* *", "**");
    case "array":
      return `${typeName(type.element(), deeper(depth))}[${type.length || ""}]`;
    case "void":
    case "function":
      return type.kind;
    default:
      return `${type.kind} ${type.name || "{…}"}`;
  }
}
