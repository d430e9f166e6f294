import * as tf from '@tensorflow/tfjs';

/** A matrix read to the host, where its rows' norms can neither overflow nor vanish. */
export interface Rows {
  /** Not finite for a row that is not. */
  readonly norms: Float64Array;
  /** Each row clipped to `bound`, times its share. Rows with no share or no norm are exactly zero. */
  clipped(bound: number, shares?: ArrayLike<number>): tf.Tensor;
}

/** Measures the rows of a matrix in float64. */
export function rowsOf(matrix: tf.Tensor): Rows {
  const [count, width] = matrix.shape;
  const values = matrix.dataSync();
  const norms = new Float64Array(count);
  for (let row = 0; row < count; row++) {
    let square = 0;
    for (let i = row * width; i < (row + 1) * width; i++) square += values[i] * values[i];
    norms[row] = Math.sqrt(square);
  }
  return {
    norms,
    clipped(bound, shares) {
      const result = new Float32Array(values.length);
      for (let row = 0; row < count; row++) {
        if (!Number.isFinite(norms[row])) continue;
        const factor = (shares?.[row] ?? 1) * (norms[row] > bound ? bound / norms[row] : 1);
        for (let i = row * width; i < (row + 1) * width; i++) result[i] = values[i] * factor;
      }
      return tf.tensor2d(result, [count, width]);
    },
  };
}
