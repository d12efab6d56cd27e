import { Cursor } from "../../binary/cursor.js";
import { type ByteSource, readUpTo } from "../../binary/source.js";
import { Attribute, Form, type Tag } from "./constants.js";
import { type Encoding, formSize, VARIABLE_SIZE } from "./form.js";

/** The shape that many entries share. */
export interface Abbreviation {
  tag: Tag;
  hasChildren: boolean;
  /** Three numbers for each attribute: its name, its form, and its size or (for an implicit constant) its value. */
  specs: number[];
  /** The bytes that all attributes take, or VARIABLE_SIZE. */
  size: number;
  /** Where in those bytes a 4-byte sibling reference stands, or -1. */
  siblingAt: number;
  /** It gives addresses of code. */
  hasCode: boolean;
}

const WINDOW = 4096;
/** Ten times the longest abbreviation that a compiler writes. */
const MAX_ABBREVIATION = 1024;

function readAbbreviation(cursor: Cursor, encoding: Encoding): Abbreviation {
  const tag = cursor.uleb();
  const hasChildren = cursor.u8() !== 0;
  const specs: number[] = [];
  let size = 0;
  let siblingAt = -1;
  let hasCode = false;
  for (;;) {
    const name: Attribute = cursor.uleb();
    const form: Form = cursor.uleb();
    if (form === Form.None) return { tag, hasChildren, specs, size, siblingAt, hasCode };
    const width = formSize(form, encoding);
    specs.push(name, form, form === Form.ImplicitConst ? cursor.sleb() : width);
    if (name === Attribute.Sibling && form === Form.Ref4) siblingAt = size;
    if (name === Attribute.LowPc || name === Attribute.Ranges) hasCode = true;
    size = size === VARIABLE_SIZE || width === VARIABLE_SIZE ? VARIABLE_SIZE : size + width;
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
    while (!this.ended) {
      if (this.cursor.remaining < MAX_ABBREVIATION && this.windowStart + this.cursor.bytes.length < source.size) {
        this.windowStart += this.cursor.position;
        this.cursor = new Cursor(readUpTo(source, this.windowStart, WINDOW), true, source.name);
      }
      const code = this.cursor.uleb();
      this.ended = code === 0;
      if (this.ended) break;
      this.byCode[code] = readAbbreviation(this.cursor, this.encoding);
      if (code === wanted) return this.byCode[code];
    }
    return undefined;
  }
}
