import { InputError, type Warn } from "../binary/errors.js";

/** Memory that the dump does not hold, or an address that leads nowhere. */
export class MissingMemory extends InputError {
  override name = "MissingMemory";
}

/** A symbol, type or member that this kernel, or what is known of it, does not have. */
export class MissingInfo extends InputError {
  override name = "MissingInfo";
}

/** A kernel that has no symbols, variables or types at all. It is told once, however many parts that loses. */
export class NoDebugInfo extends MissingInfo {}

/** The result, or the reason why the input does not give one. */
export function outcome<Result>(read: () => Result): Result | InputError {
  try {
    return read();
  } catch (error) {
    if (error instanceof InputError) return error;
    throw error;
  }
}

/** For a detail that can be left out without a word. */
export function optional<Result>(read: () => Result): Result | undefined {
  const result = outcome(read);
  return result instanceof InputError ? undefined : result;
}

export function warningCode(error: InputError): string {
  if (error instanceof MissingInfo) return "missing-debug-info";
  return error instanceof MissingMemory ? "missing-memory" : "corrupt-dump";
}

/** For a part whose loss must be told, but must not lose the other parts. */
export function attempt<Result>(warn: Warn, what: string, read: () => Result): Result | undefined {
  const result = outcome(read);
  if (!(result instanceof InputError)) return result;
  warn(warningCode(result), result instanceof NoDebugInfo ? result.message : `cannot read ${what}: ${result.message}`);
  return undefined;
}
