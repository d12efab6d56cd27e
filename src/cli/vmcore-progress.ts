import type { Progress } from "../dump/model.js";
import { isTerminal, STDERR, write } from "./output.js";

const QUIET_MILLISECONDS = 1000;
const REDRAW_MILLISECONDS = 100;
const ERASE_LINE = "\r\x1b[K";

/** One line on a terminal, once the work has taken a second. Call `erase` before writing anything else. */
export function progressLine(): { show: Progress; erase(): void } {
  let due = Date.now() + QUIET_MILLISECONDS;
  let isShown = false;
  return {
    show(job, done) {
      if (Date.now() < due) return;
      isShown = process.env.TERM !== "dumb" && isTerminal(STDERR);
      due = isShown ? Date.now() + REDRAW_MILLISECONDS : Infinity;
      if (isShown) write(STDERR, `${ERASE_LINE}${job}: ${Math.floor(100 * done)}%`);
    },
    erase() {
      if (isShown) write(STDERR, ERASE_LINE);
      isShown = false;
    },
  };
}
