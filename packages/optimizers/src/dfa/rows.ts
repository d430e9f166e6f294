import * as tf from '@tensorflow/tfjs';

/** A matrix with its rows' norms, taken in float64, where they can neither overflow nor vanish. */
export interface Rows {
  /** Not finite for a row that is not. */
  readonly norms: Float64Array;
  /** Each row clipped to `bound`, times its share. Rows with no share or no norm are exactly zero. */
  clipped(bound: number, shares?: ArrayLike<number>): tf.Tensor;
}

/** Near the bottom of its range, float32 could round a factor far upward. */
const SMALLEST_FACTOR = 1e-36;

/** Measures the rows of a matrix. */
export function rowsOf(matrix: tf.Tensor): Rows {
  const [count, width] = matrix.shape;
  const values = matrix.dataSync();
  const norms = new Float64Array(count);
  for (let row = 0; row < count; row++) {
    let square = 0;
    for (let i = row * width; i < (row + 1) * width; i++) square += values[i] * values[i];
    norms[row] = Math.sqrt(square);
  }
  // Zero times NaN is NaN, so such rows are overwritten.
  let finite = matrix;
  if (!norms.every(Number.isFinite)) {
    const cleaned = values.map((x, i) => (Number.isFinite(norms[Math.floor(i / width)]) ? x : 0));
    finite = tf.tensor2d(cleaned, [count, width]);
  }
  return {
    norms,
    clipped(bound, shares) {
      const factors = new Float32Array(count).map((_, row) => {
        const factor = (shares?.[row] ?? 1) * (norms[row] > bound ? bound / norms[row] : 1);
        return factor < SMALLEST_FACTOR ? 0 : factor;
      });
      return tf.mul(finite, tf.tensor2d(factors, [count, 1]));
    },
  };
}
