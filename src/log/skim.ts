// Passes over the stretches of a log that cannot matter to the caller, so that only the rest is decoded.
import { jsonLines } from "./entries.js";
import { decodeBytes, LF, MAX_LINE_BYTES, visibleTexts } from "./lines.js";
import type { Pipeline } from "./pipeline.js";
import { type Line, parseLine } from "./prefixes.js";
import { isPstoreLine } from "./pstore.js";
import { endsInSoftBreak } from "./quoted-printable.js";
import { PADDING, squeeze, Suspects } from "./suspects.js";
import { toMessages } from "./to-messages.js";
import { withoutCutWord, WRAP_REACH } from "./unwrap.js";

/** The messages that a caller cares for. It is given these, and all that follow while it is busy. */
export interface Focus {
  /** Each message that matters holds one of these. */
  needles: readonly string[];
  matters(text: string): boolean;
  /** Asked after each batch: nothing is passed over while it is true. */
  busy(): boolean;
}

/** The lines given before one that matters: enough to unwrap it, or for the other fields of its entry. */
const LINES_BEFORE = 16 + WRAP_REACH;
const LINES_AT_A_TIME = 16;
/** Channels that move text between lines. */
const CHANNEL_NEEDLES = [",ncfrag=", " Part1", " Part2"];

/** The longest part of a text that no channel escapes. */
function plainPart(text: string): string {
  return text
    .split(/[^\w :.,;!?()[\]{}*+/'%@$~^#-]/)
    .reduce((best, part) => (part.trim().length > best.trim().length ? part : best));
}

interface Search {
  suspects: Suspects;
  /** Any needle, in text without its spaces. */
  squeezed: RegExp;
}

// Building the tables costs more than reading a small log does.
const searches = new Map<string, Search>();

function searchFor(needles: string[]): Search {
  const key = needles.join("\n");
  if (!searches.has(key)) {
    const patterns = needles.map((needle) => squeeze(needle).replace(/\W/g, "\\$&"));
    searches.clear();
    searches.set(key, { suspects: new Suspects(needles), squeezed: new RegExp(patterns.join("|")) });
  }
  return searches.get(key)!;
}

export function canSkim(markers: readonly string[]): boolean {
  return markers.every((marker) => plainPart(marker).trim().length >= 2);
}

export class Skimmer {
  readonly #search: Search;
  /** Starts with `#kept` bytes from earlier blocks, which are neither fed nor passed over yet. */
  #work = Buffer.alloc(0);
  #kept = 0;
  #keptLines = 0;
  /** The last line that was known to matter, or could not be shown not to. */
  #awake = 0;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly focus: Focus,
    private readonly markers: readonly string[],
  ) {
    this.#search = searchFor([...focus.needles, ...markers, ...CHANNEL_NEEDLES].map(plainPart));
  }

  /** Yields after each few lines that it feeds, so that the caller can act on their messages. */
  *take(block: Buffer): Generator<void> {
    if (block.at(-1) !== LF || this.#kept > MAX_LINE_BYTES) {
      this.release();
      this.pipeline.feed(block);
      this.#awake = this.pipeline.line;
      return yield;
    }
    const length = this.#append(block);
    const { starts, wakes } = this.#survey(length);
    const count = starts.length;
    const offsetOf = (line: number): number => (line === 0 ? 0 : starts[line - 1]! + 1);
    const firstLine = this.pipeline.line;
    let at = 0;
    let next = 0;
    while (at < count) {
      if (this.pipeline.isPast(this.#awake) && !this.focus.busy()) {
        const resume = (wakes[next] ?? count) - LINES_BEFORE;
        if (resume > at) {
          this.pipeline.skip(resume - at);
          at = resume;
        }
        if (next === wakes.length) break;
      }
      const end = Math.min(count, at + LINES_AT_A_TIME);
      while (next < wakes.length && wakes[next]! < end + LINES_BEFORE) this.#awake = firstLine + wakes[next++]!;
      this.pipeline.feed(this.#work.subarray(offsetOf(at), offsetOf(end)));
      at = end;
      yield;
    }
    // The last line was judged without the line after it, which may be its other half.
    if (at === count) this.#awake = this.pipeline.line;
    this.#work.copyWithin(0, offsetOf(at), length);
    this.#kept = length - offsetOf(at);
    this.#keptLines = count - at;
  }

  /** Feeds the lines that are kept, when the input is quiet or over. */
  release(): void {
    if (this.#kept === 0) return;
    this.pipeline.feed(this.#work.subarray(0, this.#kept));
    this.#awake = this.pipeline.line;
    this.#kept = this.#keptLines = 0;
  }

  #append(block: Buffer): number {
    const length = this.#kept + block.length;
    if (this.#work.length < length + PADDING) {
      const larger = Buffer.allocUnsafeSlow(length + (length >> 2) + PADDING);
      this.#work.copy(larger, 0, 0, this.#kept);
      this.#work = larger;
    }
    block.copy(this.#work, this.#kept);
    this.#work.fill(" ", length, length + PADDING);
    return length;
  }

  #survey(length: number): { starts: Int32Array; wakes: number[] } {
    const { suspects } = this.#search;
    suspects.scan(this.#work, length);
    const { ends, flags, count } = suspects;
    const starts = ends.slice(0, count);
    const lineAt = (line: number): Line[] => {
      if (line < 0 || line >= count) return [];
      const bytes = this.#work.subarray(line === 0 ? 0 : ends[line - 1]! + 1, ends[line]);
      return visibleTexts(decodeBytes(bytes)).map((text) => parseLine(text, 0));
    };
    const wakes: number[] = [];
    const flagged = Buffer.from(flags.buffer, 0, count);
    for (
      let line = flagged.indexOf(1, Math.max(0, this.#keptLines - 1));
      line >= 0;
      line = flagged.indexOf(1, line + 1)
    ) {
      // Close after a line that matters, a look costs more than it can save.
      const close = line - (wakes.at(-1) ?? -Infinity) < 4 && wakes.length % 4 !== 0;
      if (close || this.#mayMatter(lineAt(line), () => lineAt(line - 1), lineAt(line + 1))) wakes.push(line);
    }
    return { starts, wakes };
  }

  #mayMatter(parts: Line[], previous: () => Line[], following: Line[]): boolean {
    const line = parts[0]!;
    if (
      parts.some(
        ({ raw, text, lead, stamped }) =>
          endsInSoftBreak(raw) || isPstoreLine(text) || (!stamped && raw.slice(0, lead).includes(" > ")),
      )
    ) {
      return true;
    }
    const whole =
      parts.length === 1 && (jsonLines(line) ?? (line.stamped && following[0]?.stamped ? parts : undefined));
    if (whole && whole.length > 0 && !line.raw.includes(",ncfrag=") && withoutCutWord(line.text) === undefined) {
      return whole.some((part) =>
        toMessages(part, this.markers).some(({ text, markers }) => markers !== undefined || this.focus.matters(text)),
      );
    }
    const around = [...(line.stamped ? [] : previous()), ...parts, ...(following[0]?.stamped ? [] : following)];
    // A line's first character may be a quote mark or a part of the needle.
    return [around.map(({ raw }) => raw), around.map(({ raw, lead }) => raw.slice(lead))]
      .map((texts) => squeeze(texts.join("")))
      .some((text) => text.includes("\\") || this.#search.squeezed.test(text));
  }
}
