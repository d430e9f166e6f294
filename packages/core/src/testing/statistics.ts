/** A square table of numbers, by row. */
export type Matrix = readonly (readonly number[])[];

/** The whole numbers from 0 to `count` − 1. */
export const range = (count: number): number[] => Array.from({ length: count }, (_, i) => i);

/** The arithmetic mean. */
export const mean = (values: readonly number[]): number =>
  values.reduce((a, b) => a + b, 0) / values.length;

/** The inner product, over the length of the shorter list. */
export function dot(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let sum = 0;
  for (let i = Math.min(a.length, b.length) - 1; i >= 0; i--) sum += a[i] * b[i];
  return sum;
}

/** The item with the highest score; the first of equals. */
export function best<T>(items: Iterable<T>, score: (item: T) => number): T | undefined {
  let [found, highest]: [T | undefined, number] = [undefined, -Infinity];
  for (const item of items) {
    const value = score(item);
    if (value > highest) [found, highest] = [item, value];
  }
  return found;
}

/** The inverse of a positive definite matrix, which needs no pivoting. */
export function inverse(matrix: Matrix): Matrix {
  const size = matrix.length;
  const rows = matrix.map((row, i) => [...row, ...range(size).map((k) => Number(k === i))]);
  for (let i = 0; i < size; i++) {
    const pivot = rows[i].map((value) => value / rows[i][i]);
    rows.forEach((row, k) => {
      rows[k] = k === i ? pivot : row.map((value, j) => value - row[i] * pivot[j]);
    });
  }
  return rows.map((row) => row.slice(size));
}

/**
 * An upper confidence bound on the mean of independent values in [0, 1].
 *
 * Guarantee: it is below the true mean with a chance of at most `failure`, by Theorem 1 of
 * Hoeffding, "Probability Inequalities for Sums of Bounded Random Variables".
 */
export function upperBound(observed: number, count: number, failure: number): number {
  const term = (p: number, q: number): number => (p > 0 ? p * Math.log(p / q) : 0);
  let [low, high] = [observed, 1];
  while (high - low > 1e-9) {
    const middle = (low + high) / 2;
    const divergence = term(observed, middle) + term(1 - observed, 1 - middle);
    if (count * divergence > -Math.log(failure)) high = middle;
    else low = middle;
  }
  return high;
}
