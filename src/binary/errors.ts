/** A fault in what the user gave us. Its message names the file, the cause and the next step. */
export class InputError extends Error {
  override name = "InputError";
}

/** Data that is present but does not follow its format. Data that is merely absent is `undefined`. */
export class CorruptError extends InputError {
  override name = "CorruptError";
}

export interface Warning {
  code: string;
  message: string;
}

export type Warn = (code: string, message: string) => void;

const REASONS: Record<string, string> = {
  ENOENT: "no such file; check the path",
  ENOTDIR: "no such file; check the path",
  EACCES: "permission denied; run as a user who can read it",
  EPERM: "permission denied; run as a user who can read it",
  EISDIR: "is a directory; name a file in it",
};

/** Rewords a failed file operation for the user. */
export function fileError(path: string, error: unknown): InputError {
  if (error instanceof InputError) return error;
  const { code, message } = error as NodeJS.ErrnoException;
  return new InputError(`${path}: ${REASONS[code ?? ""] ?? message}`);
}
