// Joins lines that a mail program or a terminal broke. A break leaves no mark but the length of the line before it,
// so the width is worked out from the lines nearby.
import { type Line, parseLine, type Stage } from "./prefixes.js";

/** How many lines on each side of a break are consulted. */
export const WRAP_REACH = 32;
const MIN_WIDTH = 40;
const MAX_WIDTH = 320;
/** Spaces at a break are lost, so the line before it may look this much too short. */
const LOST_SPACES = 16;
const MAX_JOINED = 1 << 16;

/** With no prefix to show where lines start, only these pairs of an end and a start are known to belong together. */
const BROKEN_TEXTS: [end: RegExp, start: RegExp][] = [
  [/(?:\b[A-Za-z][\w_]{0,7} ?:|\bat|\baddress)$/, /^(?:0x)?[\da-f]{8,16}(?:$|[ :(])/],
  [/\+0x[\da-f]+\/0x[\da-f]+$/, /^\[(?![\da-f]{8})\w+(?: [\da-f]+)?\]\)?(?:$| )/],
  [/(?: at|\.[chS]:\d+|\]|\?)$/, /^(?:[\w./-]+:\d+!?(?:$| [\w.]+\+0x)|[\w.]+\+0x[\da-f]+\/0x)/],
  [/(?:^| )<?[\da-f]{2}>? <?[\da-f]{2}>?$/, /^<?[\da-f]{2}>?(?: <?[\da-f]{2}>?)*$/],
  [
    /(?:Tainted: [A-Z ]*|Not tainted|\bNot|Comm: \S+)$/,
    /^(?:Tainted: |Not |tainted )?(?:tainted )?[A-Z ]{0,24}\d+\.\d+\.\S+ /,
  ],
  [/(?:[Tt]ainted:?|[A-Z]) +\d+\.\d+\.\S+$/, /^#\d/],
];

/** What `line` would add to the line that starts with `head`, if its start allows that at all. */
function remainder(head: Line, before: Line, line: Line): string | undefined {
  if (head.lead === Infinity || line.lead === Infinity || line.text.trim() === "" || before.raw.length > MAX_WIDTH) {
    return undefined;
  }
  if (line.stamped) {
    // The break may be inside printk's time, or before a date in the message.
    const inTime = /\[[ \d.]*$/.test(before.raw.slice(-16)) && !line.raw.includes("[");
    const beforeDate = head.time !== undefined && line.time === undefined && line.clock !== undefined && !line.escapes;
    return inTime || (beforeDate && head.clock === undefined && !line.foreign) ? line.raw.slice(line.lead) : undefined;
  }
  const quote = line.raw.slice(0, line.lead);
  if (head.lead === 0 && line.lead > 0) return /<[^>\s]*$/.test(before.raw) ? line.raw : undefined;
  if (line.lead > head.lead || (/\w/.test(quote) && !quote.includes(" > ")) || /^\s*(?:```|~~~)/.test(line.text))
    return undefined;
  const indent = head.lead === 0 ? /^\s*/.exec(head.raw)![0] : "";
  return head.stamped && line.text.startsWith(indent) ? line.text.slice(indent.length) : line.text;
}

/** How long the line before a break would have been with the next word on it. */
function lengthWithWord(before: Line, rest: string): number {
  return before.raw.trimEnd().length + 1 + /^ *\S*/.exec(rest)![0].length;
}

interface Wrapping {
  width: number;
  /** Lines are cut at the width, even inside a word. */
  anywhere: boolean;
}

function findWrapping(lines: Line[]): Wrapping | undefined {
  let width = 0;
  const breaks: [Line, string][] = [];
  lines.forEach((line, index) => {
    // A line of one word cannot be broken, and prose may have been wrapped to another width.
    if (line.stamped && line.lead !== Infinity && line.text.trim().includes(" ")) {
      width = Math.max(width, line.raw.trimEnd().length);
    }
    const before = lines[index - 1];
    const rest = before?.stamped ? remainder(before, before, line) : undefined;
    if (rest !== undefined) breaks.push([before!, rest]);
  });
  if (width < MIN_WIDTH || width > MAX_WIDTH) return undefined;
  const forced = breaks.filter(([before, rest]) => lengthWithWord(before, rest) > width);
  // Other output after the longest line looks like one break. In a quotation there is no other output.
  if (forced.length < (forced[0]?.[0].lead ? 1 : 2) && !(forced.length === 1 && isBrokenLog(...forced[0]!)))
    return undefined;
  const full = forced.filter(([before]) => before.raw.length >= width);
  const betweenWords = full.every(
    ([before, rest]) => /[:,]$/.test(before.raw) || (!rest.startsWith(" ") && isBrokenText(before.raw, rest)),
  );
  return {
    width,
    anywhere:
      full.length > forced.length * 0.6 &&
      !betweenWords &&
      forced.every(([before]) => before.raw.length >= width - LOST_SPACES) &&
      (full.length > 1 || width % 4 === 0),
  };
}

/** Alone, a break is believed only at a width that programs use, before something that no program prints alone. */
function isBrokenLog(before: Line, rest: string): boolean {
  return isBrokenText(before.raw, rest) || (before.raw.length % 4 === 0 && !/^[A-Z][a-z]|^\W/.test(rest));
}

function isBrokenText(before: string, rest: string): boolean {
  const end = before.trimEnd().slice(-80);
  return BROKEN_TEXTS.some(([ending, start]) => ending.test(end) && start.test(rest.trim().slice(0, MAX_WIDTH)));
}

/** A pager ends a line that does not fit with a mark. The word that it cut would pass for another, so that goes. */
export function withoutCutWord(text: string): string | undefined {
  const mark = /(?:…|[^-=\s]>| >)$/.exec(text.slice(-2));
  if (!mark || (text.endsWith(">") && /<[^<>]{0,64}>$/.test(text.slice(-66)))) return undefined;
  const body = text.slice(0, -1);
  const word = body.lastIndexOf(" ") + 1;
  const number = Math.max(body.lastIndexOf("+"), body.includes("+", word) ? body.lastIndexOf("/") : -1);
  return body.slice(0, Math.max(word, number)).trimEnd();
}

export class Unwrap implements Stage {
  /** Lines already dealt with, then those from `#at` on, which wait for the lines after them. */
  #lines: Line[] = [];
  #at = 0;
  /** The line being put together, and its pieces so far. */
  #head: Line | undefined;
  #joined = "";

  constructor(private readonly next: Stage) {}

  push(line: Line): void {
    this.#lines.push(line);
    this.#advance(false);
    if (this.#at > 8 * WRAP_REACH) {
      this.#lines.splice(0, this.#at - WRAP_REACH);
      this.#at = WRAP_REACH;
    }
  }

  flush(): void {
    this.#advance(true);
    this.#release();
    this.next.flush();
  }

  #advance(final: boolean): void {
    for (; this.#at < this.#lines.length; this.#at++) {
      const line = this.#lines[this.#at]!;
      const before = this.#lines[this.#at - 1]!;
      const head = this.#head;
      const rest = head && this.#joined.length < MAX_JOINED ? remainder(head, before, line) : undefined;
      if (rest !== undefined && lengthWithWord(before, rest) > MIN_WIDTH) {
        if (head!.stamped && !final && this.#lines.length <= this.#at + WRAP_REACH) return;
        const gap = this.#gap(head!, before, rest);
        if (gap !== undefined) {
          this.#joined = (this.#joined || head!.raw) + gap + rest;
          continue;
        }
      }
      this.#release();
      this.#head = line;
    }
  }

  /** What stood between two lines, if they were one. */
  #gap(head: Line, before: Line, rest: string): string | undefined {
    const space = before.raw.endsWith(" ") ? "" : " ";
    if (!head.stamped) {
      const hangs = rest.search(/\S/) <= head.text.search(/\S/) - (/^\s*(?:\? )?[\w.]+\+0x/.test(head.text) ? 1 : 0);
      return (hangs || /^\S/.test(rest)) && before.raw.length > MIN_WIDTH && isBrokenText(before.raw, rest)
        ? space
        : undefined;
    }
    const wrapping = findWrapping(this.#lines.slice(Math.max(0, this.#at - WRAP_REACH), this.#at + WRAP_REACH + 1));
    if (!wrapping) return undefined;
    const { width, anywhere } = wrapping;
    if (!anywhere) return lengthWithWord(before, rest) + LOST_SPACES > width ? space : undefined;
    const lost = width - before.raw.length;
    return lost <= LOST_SPACES ? " ".repeat(Math.max(0, lost)) : undefined;
  }

  #release(): void {
    const head = this.#head;
    if (!head) return;
    const before = this.#lines[this.#at - 1]!;
    const uncut =
      this.#joined || head.raw.length < MIN_WIDTH || head.lead === Infinity ? undefined : withoutCutWord(head.text);
    if (this.#joined) this.next.push(parseLine(this.#joined, head.first, before.last));
    else this.next.push(uncut === undefined ? head : { ...head, text: uncut, cut: true });
    this.#head = undefined;
    this.#joined = "";
  }
}
