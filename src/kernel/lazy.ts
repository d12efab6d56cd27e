import { InputError, outcome } from "../binary/errors.js";

/** Computes once, when first asked. A failure is remembered too, and thrown each time. */
export function lazy<Result>(compute: () => Result): () => Result {
  let known: { result: Result | InputError } | undefined;
  return () => {
    known ??= { result: outcome(compute) };
    if (known.result instanceof InputError) throw known.result;
    return known.result;
  };
}

/** Computes once for each key. */
export function memoized<Key, Result>(compute: (key: Key) => Result): (key: Key) => Result {
  const known = new Map<Key, Result>();
  return (key) => {
    if (!known.has(key)) known.set(key, compute(key));
    return known.get(key) as Result;
  };
}
