import { Cursor } from "../../binary/cursor.js";
import { type ByteSource, readUpTo } from "../../binary/source.js";
import { Attribute, Form, type Tag } from "./constants.js";
import { type Encoding, formSize, VARIABLE_SIZE } from "./form.js";

const WINDOW = 4096;
/** Ten times the longest abbreviation that a compiler writes. */
const MAX_ABBREVIATION = 1024;
/** The forms of the standard itself are below this. */
const STANDARD_FORMS = 0x30;

const sizeTables = new Map<string, Int8Array>();

function formSizes(encoding: Encoding): Int8Array {
  const key = `${encoding.version} ${encoding.addressSize} ${encoding.offsetSize}`;
  if (!sizeTables.has(key))
    sizeTables.set(
      key,
      Int8Array.from({ length: STANDARD_FORMS }, (_, form) => formSize(form, encoding)),
    );
  return sizeTables.get(key)!;
}

/** The shape that many entries share. Most are only ever skipped, so their attributes are listed on demand. */
export class Abbreviation {
  readonly tag: Tag;
  readonly hasChildren: boolean;
  /** The bytes that all attributes take, or VARIABLE_SIZE. */
  readonly size: number;
  /** Where in those bytes a 4-byte sibling reference stands, or -1. */
  readonly siblingAt: number;
  /** It gives addresses of code. */
  readonly hasCode: boolean;
  private readonly cursor: Cursor;
  private readonly specsAt: number;
  private readonly encoding: Encoding;
  private listed: number[] | undefined;

  constructor(cursor: Cursor, encoding: Encoding, sizes: Int8Array) {
    this.tag = cursor.uleb();
    this.hasChildren = cursor.u8() !== 0;
    this.cursor = cursor;
    this.specsAt = cursor.position;
    this.encoding = encoding;
    const { bytes } = cursor;
    let at = cursor.position;
    let size = 0;
    let siblingAt = -1;
    let hasCode = false;
    for (;;) {
      let name: Attribute = bytes[at]!;
      let form: Form = bytes[at + 1]!;
      let width: number;
      if (name < 0x80 && form < STANDARD_FORMS && form !== Form.ImplicitConst) {
        at += 2;
        width = sizes[form]!;
      } else {
        cursor.position = at;
        name = cursor.uleb();
        form = cursor.uleb();
        if (form === Form.ImplicitConst) cursor.uleb();
        at = cursor.position;
        width = formSize(form, encoding);
      }
      if (form === Form.None) break;
      if (name === Attribute.Sibling && form === Form.Ref4) siblingAt = size;
      else if (name === Attribute.LowPc || name === Attribute.Ranges) hasCode = true;
      size = size < 0 || width < 0 ? VARIABLE_SIZE : size + width;
    }
    cursor.position = at;
    this.size = size;
    this.siblingAt = siblingAt;
    this.hasCode = hasCode;
  }

  /** Three numbers for each attribute: its name, its form, and its size or (for an implicit constant) its value. */
  get specs(): number[] {
    if (this.listed) return this.listed;
    const cursor = new Cursor(this.cursor.bytes, true, this.cursor.name, this.specsAt);
    const specs: number[] = [];
    for (let name = cursor.uleb(), form: Form; (form = cursor.uleb()) !== Form.None; name = cursor.uleb()) {
      specs.push(name, form, form === Form.ImplicitConst ? cursor.sleb() : formSize(form, this.encoding));
    }
    return (this.listed = specs);
  }
}

/** A unit's abbreviations, read only as far as the codes that are asked for. */
export class Abbreviations {
  /** Those read so far. */
  readonly byCode: (Abbreviation | undefined)[] = [];
  private cursor: Cursor;
  private ended = false;

  constructor(
    private readonly source: ByteSource,
    private windowStart: number,
    private readonly encoding: Encoding,
  ) {
    this.cursor = new Cursor(Buffer.alloc(0), true, source.name);
  }

  get(code: number): Abbreviation | undefined {
    return this.byCode[code] ?? this.readUntil(code);
  }

  private readUntil(wanted: number): Abbreviation | undefined {
    const { source } = this;
    const sizes = formSizes(this.encoding);
    while (!this.ended) {
      if (this.cursor.remaining < MAX_ABBREVIATION && this.windowStart + this.cursor.bytes.length < source.size) {
        this.windowStart += this.cursor.position;
        this.cursor = new Cursor(readUpTo(source, this.windowStart, WINDOW), true, source.name);
      }
      const code = this.cursor.uleb();
      this.ended = code === 0;
      if (this.ended) break;
      this.byCode[code] = new Abbreviation(this.cursor, this.encoding, sizes);
      if (code === wanted) return this.byCode[code];
    }
    return undefined;
  }
}
