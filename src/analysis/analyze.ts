import type { InputError } from "../binary/errors.js";
import type { DebugFiles } from "../debuginfo/files.js";
import { ignoreBadInput } from "../debuginfo/object.js";
import { disassembleDump, toCodeLines } from "../disasm/around-pc.js";
import { allFrames, type Code, type Excerpt, type Incident } from "../incident/model.js";
import { blamedFrame } from "./blamed-frame.js";
import { findCause } from "./cause/cause.js";
import { readExcerpt } from "./excerpt.js";
import { functionCode } from "./function-code.js";
import { type Resolution, resolveFrames } from "./resolve.js";

/** As much as x86 prints after `Code:`. */
const BYTES_BEFORE = 42n;
const BYTES_AFTER = 22;
const LONGEST_INSTRUCTION = 15;

async function readCode({ arch, code, pc }: Incident, { places }: Resolution): Promise<Code | undefined> {
  if (!arch) return code;
  const instructions = code?.dump === undefined ? [] : await disassembleDump(arch, code.dump);
  if (instructions.length > 0) return { ...code, origin: "log", instructions };
  const place = pc?.exact ? places.get(pc) : undefined;
  if (!place) return code;
  const around = (await functionCode(place, BYTES_AFTER + LONGEST_INSTRUCTION)).filter(
    ({ address }) => address >= place.address - BYTES_BEFORE,
  );
  if (!around.some(({ address }) => address === place.address)) return code;
  const target = { arch, bigEndian: !place.object.elf.littleEndian };
  return { ...code, origin: "object", instructions: toCodeLines(around, place.address, target) };
}

/** The blamed function's own line, and the line that faulted if that is another. */
function readExcerpts(incident: Incident, { places }: Resolution, tree: string | undefined): Excerpt[] {
  const blamed = blamedFrame(incident);
  const innermost = incident.pc ?? blamed;
  const excerpts = [
    { frame: innermost, location: innermost?.source[0] },
    { frame: blamed, location: blamed?.source.at(-1) },
  ].flatMap(
    ({ frame, location }) => (frame && location && readExcerpt(location, tree, places.get(frame)?.object.path)) ?? [],
  );
  // A BUG or WARN names its own line, even with no debug info.
  if (excerpts.length === 0 && incident.location) return [readExcerpt(incident.location, tree, undefined) ?? []].flat();
  const [first, second] = excerpts;
  const inView =
    first &&
    second?.path === first.path &&
    second.line >= first.firstLine &&
    second.line < first.firstLine + first.lines.length;
  return inView ? [first] : excerpts;
}

/** Adds to an incident its source lines, its disassembled code and its cause. */
export async function analyze(incident: Incident, files: DebugFiles): Promise<void> {
  const resolution = await resolveFrames(allFrames(incident), incident, files);
  const explain = async (known: Resolution): Promise<void> => {
    const code = await readCode(incident, known);
    if (code) incident.code = code;
    const cause = await findCause(incident, known);
    if (cause) incident.cause = cause;
  };
  try {
    await explain(resolution);
  } catch (error) {
    ignoreBadInput(error);
    files.warn("corrupt-debug-info", (error as InputError).message);
    await explain({ places: new Map(), used: [] });
  }
  const excerpts = readExcerpts(incident, resolution, files.settings.source);
  if (excerpts.length > 0) incident.excerpts = excerpts;
  if (resolution.used.length > 0) incident.debugFiles = resolution.used;
}
