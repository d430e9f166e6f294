import { flush } from './toeplitz';

/** Rows of a lower-triangular matrix. Each ends on the diagonal and omits its leading zeros. */
type Rows = readonly ArrayLike<number>[];

/** Entry (i, j). */
export function entryOf(rows: Rows, i: number, j: number): number {
  const at = rows[i].length - 1 - (i - j);
  return j <= i && at >= 0 ? rows[i][at] : 0;
}

/** Column j of C⁻¹. */
export function inverseColumn(rows: Rows, j: number): Float64Array {
  const x = new Float64Array(rows.length);
  x[j] = 1;
  for (let t = j; t < rows.length; t++) {
    const row = rows[t];
    const last = row.length - 1;
    const start = t - last;
    let value = x[t];
    for (let k = Math.max(0, j - start); k < last; k++) value -= row[k] * x[start + k];
    x[t] = flush(value / row[last]);
  }
  return x;
}

/** Overwrites x with C⁻ᵀx, for the leading block of x's size. Entries before `from` are junk. */
export function solveTransposed(rows: Rows, x: Float64Array, from = 0): Float64Array {
  for (let t = x.length - 1; t >= from; t--) {
    const row = rows[t];
    const last = row.length - 1;
    const start = t - last;
    const value = (x[t] = flush(x[t] / row[last]));
    for (let k = 0; k < last; k++) x[start + k] -= row[k] * value;
  }
  return x;
}

/** Row t of C⁻¹, as far as the diagonal. */
export function inverseRow(rows: Rows, t: number): Float64Array {
  const x = new Float64Array(t + 1);
  x[t] = 1;
  return solveTransposed(rows, x);
}

/** The lower-triangular C with CᵀC = X, for a positive definite X given by rows. */
export function factorGram(gram: readonly Float64Array[]): number[][] {
  const rest = gram.map((row, i) => row.slice(0, i + 1));
  // Cholesky's method from the last row up: the usual order would give CCᵀ.
  for (let t = rest.length - 1; t >= 0; t--) {
    const row = rest[t];
    if (!(row[t] > 0)) {
      throw new RangeError(
        'The workload is too ill-conditioned to factor. Raise its smallest learning rates.',
      );
    }
    const pivot = Math.sqrt(row[t]);
    for (let j = 0; j <= t; j++) row[j] /= pivot;
    for (let i = 0; i < t; i++) {
      const target = rest[i];
      const factor = row[i];
      for (let j = 0; j <= i; j++) target[j] -= factor * row[j];
    }
  }
  return rest.map((row) => Array.from(row));
}
