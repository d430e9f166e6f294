// A symmetric eigensolver. ml-matrix has one, and the tests use it as their reference, but it takes
// about twice as long from 256 rows up (1.17 s against 0.61 s at 512). Its last digits differ too, and
// a checkpoint is tied to every digit of a given strategy, so half-done runs would not resume.

/** Eigenvalues, and one unit eigenvector for each. */
interface Eigensystem {
  readonly values: Float64Array;
  readonly vectors: readonly Float64Array[];
}

interface Tridiagonal {
  readonly diagonal: Float64Array;
  /** Entry i couples i and i + 1. */
  readonly offDiagonal: Float64Array;
  /** The rows of an orthogonal Q with Q·M·Qᵀ tridiagonal. */
  readonly basis: Float64Array[];
}

function tailDot(a: Float64Array, b: Float64Array, from: number): number {
  let sum = 0;
  for (let i = from; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

/** Householder reflections. Every inner loop runs along a row, which is what makes this fast. */
function tridiagonalize(matrix: Float64Array[]): Tridiagonal {
  const n = matrix.length;
  const offDiagonal = new Float64Array(n);
  const diagonal = new Float64Array(n);
  const w = new Float64Array(n);
  for (let k = 0; k < n; k++) {
    // The rest of row k becomes v, with |v|² = 2, so that I − vvᵀ is the reflection.
    const v = matrix[k];
    diagonal[k] = v[k];
    const norm = Math.sqrt(tailDot(v, v, k + 1));
    if (norm === 0) continue;
    offDiagonal[k] = v[k + 1] > 0 ? -norm : norm;
    v[k + 1] -= offDiagonal[k];
    const scale = Math.sqrt(2 / tailDot(v, v, k + 1));
    for (let i = k + 1; i < n; i++) v[i] *= scale;
    for (let i = k + 1; i < n; i++) w[i] = tailDot(matrix[i], v, k + 1);
    const half = tailDot(w, v, k + 1) / 2;
    for (let i = k + 1; i < n; i++) w[i] -= half * v[i];
    for (let i = k + 1; i < n; i++) {
      const [row, vi, wi] = [matrix[i], v[i], w[i]];
      for (let j = k + 1; j < n; j++) row[j] -= vi * w[j] + wi * v[j];
    }
  }
  const basis = matrix.map((_, i) => {
    const row = new Float64Array(n).fill(1, i, i + 1);
    for (let k = i - 1; k >= 0; k--) {
      const v = matrix[k];
      const along = tailDot(row, v, k + 1);
      for (let j = k + 1; j < n; j++) row[j] -= along * v[j];
    }
    return row;
  });
  return { diagonal, offDiagonal, basis };
}

function rotate(a: Float64Array, b: Float64Array, cos: number, sin: number): void {
  for (let j = 0; j < a.length; j++) {
    const x = a[j];
    const y = b[j];
    a[j] = cos * x + sin * y;
    b[j] = cos * y - sin * x;
  }
}

/** One implicit QR step with Wilkinson's shift, on the unreduced block `first` … `last`. */
function qrStep(
  { diagonal: d, offDiagonal: e, basis }: Tridiagonal,
  first: number,
  last: number,
): void {
  const half = (d[last - 1] - d[last]) / 2;
  const spread = (half < 0 ? -1 : 1) * Math.hypot(half, e[last - 1]);
  let x = d[first] - d[last] + e[last - 1] ** 2 / (half + spread);
  let bulge = e[first];
  for (let k = first; k < last; k++) {
    const radius = Math.hypot(x, bulge);
    const [cos, sin] = radius === 0 ? [1, 0] : [x / radius, bulge / radius];
    if (k > first) e[k - 1] = radius;
    const [upper, lower, between] = [d[k], d[k + 1], e[k]];
    d[k] = cos * cos * upper + 2 * cos * sin * between + sin * sin * lower;
    d[k + 1] = sin * sin * upper - 2 * cos * sin * between + cos * cos * lower;
    x = e[k] = cos * sin * (lower - upper) + (cos * cos - sin * sin) * between;
    if (k + 1 < last) {
      bulge = sin * e[k + 1];
      e[k + 1] *= cos;
    }
    rotate(basis[k], basis[k + 1], cos, sin);
  }
}

/** The eigensystem of a symmetric matrix, which it overwrites. */
export function symmetricEigen(matrix: Float64Array[]): Eigensystem {
  const form = tridiagonalize(matrix);
  const { diagonal, offDiagonal } = form;
  const split = (i: number): boolean =>
    Math.abs(offDiagonal[i]) <=
    Number.EPSILON * (Math.abs(diagonal[i]) + Math.abs(diagonal[i + 1]));
  let allowed = 60 * matrix.length;
  for (let last = matrix.length - 1; last > 0;) {
    let first = last;
    while (first > 0 && !split(first - 1)) first--;
    if (first === last) last--;
    else if (allowed-- > 0) qrStep(form, first, last);
    else throw new RangeError('The workload has no finite eigenvalues. Rescale learningRates.');
  }
  return { values: diagonal, vectors: form.basis };
}
