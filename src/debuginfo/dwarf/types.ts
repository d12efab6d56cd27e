import { Cursor } from "../../binary/cursor.js";
import { lazy } from "../../binary/memo.js";
import { deeper, sizeOf } from "../types/layout.js";
import type { Field, IntegerType, Type } from "../types/model.js";
import { bigintOf, blockOf, hasAttribute, inherited, numberOf, referenceOf, stringOf } from "./attributes.js";
import { Attribute, Tag } from "./constants.js";
import { childrenOf, type Entry } from "./entry.js";

const ENCODINGS: Record<number, IntegerType["encoding"]> = { 2: "bool", 4: "float", 5: "signed", 6: "signed" };
const QUALIFIERS = [Tag.ConstType, Tag.VolatileType, Tag.RestrictType, Tag.AtomicType];
const OP_PLUS_UCONST = 0x23;

function withTag(parent: Entry, wanted: Tag): Entry[] {
  return childrenOf(parent, ({ tag }) => tag === wanted);
}

/** DWARF 2 writes a member's offset as an expression. */
function byteOffset(member: Entry): number {
  const block = blockOf(member, Attribute.DataMemberLocation);
  if (!block) return numberOf(member, Attribute.DataMemberLocation) ?? 0;
  return block[0] === OP_PLUS_UCONST ? new Cursor(block, true, member.unit.cursor.name, 1).uleb() : 0;
}

function toField(member: Entry): Field {
  const type = lazy(() => typeOf(member));
  const bitSize = numberOf(member, Attribute.BitSize);
  let bitOffset = numberOf(member, Attribute.DataBitOffset) ?? 8 * byteOffset(member);
  // Before DWARF 4, bits count from the most significant one of the field's storage.
  const fromTop = numberOf(member, Attribute.BitOffset);
  if (fromTop !== undefined && bitSize !== undefined) {
    const storage = 8 * (numberOf(member, Attribute.ByteSize) ?? sizeOf(type()));
    bitOffset += member.unit.file.littleEndian ? storage - fromTop - bitSize : fromTop;
  }
  return { name: stringOf(member, Attribute.Name) ?? "", bitOffset, ...(bitSize && { bitSize }), type };
}

function toArray(entry: Entry): Type {
  const lengths = withTag(entry, Tag.SubrangeType).map(
    (range) => numberOf(range, Attribute.Count) ?? (numberOf(range, Attribute.UpperBound) ?? -1) + 1,
  );
  const dimension = (index: number): Type => ({
    kind: "array",
    length: Number.isSafeInteger(lengths[index]) ? Math.max(0, lengths[index]!) : 0,
    element: lazy(() => (index + 1 < lengths.length ? dimension(index + 1) : typeOf(entry))),
  });
  return dimension(0);
}

/** The type that an entry describes. */
export function toType(entry: Entry, depth = 0): Type {
  const { tag } = entry.shape;
  if (QUALIFIERS.includes(tag)) return typeOf(entry, deeper(depth));
  const name = stringOf(entry, Attribute.Name) ?? "";
  const size = numberOf(entry, Attribute.ByteSize) ?? 0;
  switch (tag) {
    case Tag.BaseType:
      return {
        kind: "integer",
        name,
        size,
        encoding: ENCODINGS[numberOf(entry, Attribute.Encoding) ?? 0] ?? "unsigned",
      };
    case Tag.PointerType:
    case Tag.ReferenceType:
      return { kind: "pointer", size: entry.unit.addressSize, target: lazy(() => typeOf(entry)) };
    case Tag.Typedef:
      return { kind: "typedef", name, target: lazy(() => typeOf(entry)) };
    case Tag.ArrayType:
      return toArray(entry);
    case Tag.StructureType:
    case Tag.ClassType:
    case Tag.UnionType:
      return {
        kind: tag === Tag.UnionType ? "union" : "struct",
        name,
        size,
        ...(hasAttribute(entry, Attribute.Declaration) && { incomplete: true }),
        fields: lazy(() => withTag(entry, Tag.Member).map(toField)),
      };
    case Tag.EnumerationType:
      return {
        kind: "enum",
        name,
        size,
        enumerators: lazy(() =>
          withTag(entry, Tag.Enumerator).map((item) => ({
            name: stringOf(item, Attribute.Name) ?? "",
            value: bigintOf(item, Attribute.ConstValue) ?? 0n,
          })),
        ),
      };
    default:
      return { kind: tag === Tag.SubroutineType ? "function" : "void" };
  }
}

/** The type that a variable or member has, that a function returns, or that another type is built on. */
export function typeOf(entry: Entry, depth = 0): Type {
  const target = inherited(entry, Attribute.Type, referenceOf);
  return target ? toType(target, depth) : { kind: "void" };
}
