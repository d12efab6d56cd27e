// Rust's "v0" symbol grammar (RFC 2603), which kernels use. The text is spelt as llvm-cxxfilt spells it.
import { domainToUnicode } from "node:url";

const BASIC_TYPES: Record<string, string> = {
  a: "i8",
  b: "bool",
  c: "char",
  d: "f64",
  e: "str",
  f: "f32",
  h: "u8",
  i: "isize",
  j: "usize",
  l: "i32",
  m: "u32",
  n: "i128",
  o: "u128",
  p: "_",
  s: "i16",
  t: "u16",
  u: "()",
  v: "...",
  x: "i64",
  y: "u64",
  z: "!",
};
const NAMESPACES: Record<string, string> = { C: "closure", S: "shim" };
const BASE62 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
/** Back references can make the text grow exponentially. */
const MAX_STEPS = 2000;
const MAX_LIFETIMES = 64;

class Malformed extends Error {}

class Reader {
  at = 0;
  private steps = 0;
  private lifetimes = 0;

  constructor(private readonly text: string) {}

  private next(): string {
    if (this.at >= this.text.length) throw new Malformed();
    return this.text[this.at++]!;
  }

  private tag(): string {
    if (++this.steps > MAX_STEPS) throw new Malformed();
    return this.next();
  }

  private eat(character: string): boolean {
    if (this.text[this.at] !== character) return false;
    this.at++;
    return true;
  }

  private match(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0];
    if (found === undefined) throw new Malformed();
    this.at += found.length;
    return found;
  }

  private base62(): number {
    const digits = [...this.match(/[0-9a-zA-Z]*_/y).slice(0, -1)];
    return digits.length === 0 ? 0 : digits.reduce((value, digit) => value * 62 + BASE62.indexOf(digit), 0) + 1;
  }

  private optionalNumber(tag: string): number {
    return this.eat(tag) ? this.base62() + 1 : 0;
  }

  private list(item: () => string): string[] {
    const items: string[] = [];
    while (!this.eat("E")) items.push(item());
    return items;
  }

  private backReference(read: () => string): string {
    const start = this.at - 1;
    const target = this.base62();
    if (target >= start) throw new Malformed();
    const resume = this.at;
    this.at = target;
    const text = read();
    this.at = resume;
    return text;
  }

  private identifier(): string {
    const punycode = this.eat("u");
    const length = Number(this.match(/0|[1-9]\d*/y));
    this.eat("_");
    const name = this.text.slice(this.at, (this.at += length));
    if (name.length < length) throw new Malformed();
    return punycode ? domainToUnicode(`xn--${name.replace(/_(?=[^_]*$)/, "-")}`) || name : name;
  }

  path(inType: boolean): string {
    const tag = this.tag();
    switch (tag) {
      case "C":
        this.optionalNumber("s");
        return this.identifier();
      case "M":
      case "X":
      case "Y":
        if (tag !== "Y") {
          this.optionalNumber("s");
          this.path(inType);
        }
        return tag === "M" ? `<${this.type()}>` : `<${this.type()} as ${this.path(true)}>`;
      case "N": {
        const namespace = this.next();
        const parent = this.path(inType);
        const number = this.optionalNumber("s");
        const name = this.identifier();
        if (namespace >= "a") return name ? `${parent}::${name}` : parent;
        return `${parent}::{${NAMESPACES[namespace] ?? namespace}${name && `:${name}`}#${number}}`;
      }
      case "I":
        return `${this.path(inType)}${inType ? "" : "::"}<${this.list(() => this.argument()).join(", ")}>`;
      case "B":
        return this.backReference(() => this.path(inType));
      default:
        throw new Malformed();
    }
  }

  private argument(): string {
    if (this.eat("L")) return this.lifetime(this.base62());
    return this.eat("K") ? this.constant() : this.type();
  }

  private lifetime(index: number): string {
    if (index === 0) return "'_";
    const depth = this.lifetimes - index;
    if (depth < 0) throw new Malformed();
    return depth < 26 ? `'${String.fromCharCode(97 + depth)}` : `'z${depth - 25}`;
  }

  private binder(inside: () => string): string {
    const count = this.optionalNumber("G");
    if (count > MAX_LIFETIMES) throw new Malformed();
    this.lifetimes += count;
    const names = Array.from({ length: count }, (_, index) => this.lifetime(count - index));
    const text = inside();
    this.lifetimes -= count;
    return count > 0 ? `for<${names.join(", ")}> ${text}` : text;
  }

  private signature(): string {
    const unsafe = this.eat("U") ? "unsafe " : "";
    const abi = this.eat("K") ? `extern "${this.eat("C") ? "C" : this.identifier().replaceAll("_", "-")}" ` : "";
    const parameters = this.list(() => this.type()).join(", ");
    return `${unsafe}${abi}fn(${parameters})${this.eat("u") ? "" : ` -> ${this.type()}`}`;
  }

  private trait(): string {
    const path = this.path(true);
    const bindings: string[] = [];
    while (this.eat("p")) bindings.push(`${this.identifier()} = ${this.type()}`);
    if (bindings.length === 0) return path;
    return `${path.endsWith(">") ? `${path.slice(0, -1)}, ` : `${path}<`}${bindings.join(", ")}>`;
  }

  private type(): string {
    const tag = this.tag();
    switch (tag) {
      case "A":
        return `[${this.type()}; ${this.constant()}]`;
      case "S":
        return `[${this.type()}]`;
      case "T": {
        const items = this.list(() => this.type());
        return `(${items.join(", ")}${items.length === 1 ? "," : ""})`;
      }
      case "R":
      case "Q": {
        const index = this.eat("L") ? this.base62() : 0;
        return `&${index ? `${this.lifetime(index)} ` : ""}${tag === "Q" ? "mut " : ""}${this.type()}`;
      }
      case "P":
        return `*const ${this.type()}`;
      case "O":
        return `*mut ${this.type()}`;
      case "F":
        return this.binder(() => this.signature());
      case "D": {
        const traits = this.binder(() => this.list(() => this.trait()).join(" + "));
        this.match(/L/y);
        const index = this.base62();
        return `dyn ${traits}${index ? ` + ${this.lifetime(index)}` : ""}`;
      }
      case "B":
        return this.backReference(() => this.type());
      default:
        if (BASIC_TYPES[tag]) return BASIC_TYPES[tag];
        this.at--;
        return this.path(true);
    }
  }

  private constant(): string {
    const tag = this.tag();
    if (tag === "p") return "_";
    if (tag === "B") return this.backReference(() => this.constant());
    if (!"abchijlmnostxy".includes(tag)) throw new Malformed();
    const sign = this.eat("n") ? "-" : "";
    const value = BigInt(`0x0${this.match(/[0-9a-f]{0,32}_/y).slice(0, -1)}`);
    if (tag === "b") return value ? "true" : "false";
    if (tag !== "c") return `${sign}${value}`;
    return value >= 0x20n && value < 0x7fn ? `'${String.fromCharCode(Number(value))}'` : `'\\u{${value.toString(16)}}'`;
  }
}

export function demangleV0(symbol: string): string | undefined {
  const text = symbol.slice(2);
  const reader = new Reader(text);
  try {
    const path = reader.path(false);
    // The crate that instantiated a generic function follows, and is not shown.
    if (reader.at < text.length) reader.path(false);
    return reader.at === text.length ? path : undefined;
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
