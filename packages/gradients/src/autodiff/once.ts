/** Computes a value the first time that it is asked for, and gives the same value afterwards. */
export function once<T>(compute: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= compute());
}
