// Walking the tree of debugging information entries.
import type { Abbreviation } from "./abbreviations.js";
import { Attribute, Form } from "./constants.js";
import { skipForm, VARIABLE_SIZE } from "./form.js";
import type { Unit } from "./unit.js";

export interface Entry {
  unit: Unit;
  /** Where the entry starts in its unit. */
  at: number;
  /** Where its attributes start. */
  valuesAt: number;
  shape: Abbreviation;
}

/** Reads an abbreviation code; `undefined` ends a list of siblings. */
function readShape(unit: Unit): Abbreviation | undefined {
  const { cursor } = unit;
  const code = cursor.position < unit.size ? cursor.uleb() : 0;
  if (code === 0) return undefined;
  const shape = unit.abbreviations.get(code);
  if (!shape) throw cursor.corrupt(`unknown abbreviation ${code}`);
  return shape;
}

export function entryAt(unit: Unit, at: number): Entry {
  unit.cursor.position = at;
  const shape = readShape(unit);
  if (!shape) throw unit.cursor.corrupt("a reference to no entry");
  return { unit, at, valuesAt: unit.cursor.position, shape };
}

export function rootOf(unit: Unit): Entry {
  return entryAt(unit, unit.rootAt);
}

/** Moves past an entry's attributes. Returns the position of its next sibling, or 0 where it does not say. */
function skipValues(unit: Unit, shape: Abbreviation): number {
  const { cursor } = unit;
  let sibling = 0;
  if (shape.size !== VARIABLE_SIZE) {
    const end = cursor.position + shape.size;
    if (shape.siblingAt >= 0) {
      cursor.position += shape.siblingAt;
      sibling = cursor.u32();
    }
    cursor.position = end;
    return sibling;
  }
  const { specs } = shape;
  for (let index = 0; index < specs.length; index += 3) {
    const form: Form = specs[index + 1]!;
    if (specs[index] === Attribute.Sibling && form === Form.Ref4) sibling = cursor.u32();
    else if (form === Form.ImplicitConst) continue;
    else if (specs[index + 2] === VARIABLE_SIZE) skipForm(cursor, form, unit);
    else cursor.position += specs[index + 2]!;
  }
  return sibling;
}

/** Moves past an entry's attributes and everything below it. */
function skipTree(unit: Unit, first: Abbreviation): void {
  const { cursor } = unit;
  let depth = 0;
  for (let shape: Abbreviation | undefined = first; ; shape = readShape(unit)) {
    if (shape) {
      const sibling = skipValues(unit, shape);
      if (sibling >= cursor.position) cursor.position = sibling;
      else if (shape.hasChildren) depth++;
    } else depth--;
    if (depth === 0) return;
  }
}

/** The children whose shape `wanted` accepts. The others cost no allocation, and a unit has thousands. */
export function childrenOf(parent: Entry, wanted?: (shape: Abbreviation) => boolean): Entry[] {
  const { unit } = parent;
  const { cursor } = unit;
  const children: Entry[] = [];
  if (!parent.shape.hasChildren) return children;
  cursor.position = parent.valuesAt;
  skipValues(unit, parent.shape);
  const { bytes } = cursor;
  const { byCode } = unit.abbreviations;
  for (let at = cursor.position; ;) {
    // Most entries are types of a known shape and size, and are passed over here without a call.
    const code = bytes[at]!;
    const known = code < 0x80 ? byCode[code] : undefined;
    if (known && known.size !== VARIABLE_SIZE && !known.hasChildren && wanted && !wanted(known)) {
      at += 1 + known.size;
      continue;
    }
    cursor.position = at;
    const shape = readShape(unit);
    if (!shape) return children;
    if (!wanted || wanted(shape)) children.push({ unit, at, valuesAt: cursor.position, shape });
    skipTree(unit, shape);
    at = cursor.position;
  }
}
