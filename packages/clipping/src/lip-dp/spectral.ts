// Upper bounds on the spectral norms of kernels.
import type * as tf from '@tensorflow/tfjs';
import type { Values } from './values';

/** With this many, the bound is at most rank^(1/1024) times the norm: 0.5% too high at rank 128. */
const SQUARINGS = 8;
/**
 * Allows for rounding, in the float64 arithmetic here and in the float32 products that are bounded.
 */
const MARGIN = 1 + 1e-4;

/** The L2 norm, in float64. */
export function l2Norm(values: ArrayLike<number>): number {
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += values[i] * values[i];
  return Math.sqrt(sum);
}

/** M·Mᵀ. */
function gram(matrix: Float64Array, rows: number): Float64Array {
  const width = matrix.length / rows;
  const product = new Float64Array(rows * rows);
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j <= i; j++) {
      let sum = 0;
      for (let a = i * width, b = j * width, end = a + width; a < end;) {
        sum += matrix[a++] * matrix[b++];
      }
      product[i * rows + j] = product[j * rows + i] = sum;
    }
  }
  return product;
}

/**
 * An upper bound on the spectral norm of a matrix stored by rows: ‖G^(2^j)‖_F^(1/2^(j+1)), where G
 * is its smaller Gram matrix. Power iteration would not do, since it approaches from below.
 */
export function spectralBound(
  values: ArrayLike<number>,
  columns: number,
  squarings = SQUARINGS,
): number {
  const rows = values.length / columns;
  const size = Math.min(rows, columns);
  let power: Float64Array = new Float64Array(values);
  if (columns < rows) {
    for (let i = 0; i < rows; i++) {
      for (let j = 0; j < columns; j++) power[j * rows + i] = values[i * columns + j];
    }
  }
  let logarithm = 0;
  for (let j = 0; j <= squarings; j++) {
    power = gram(power, size);
    const length = l2Norm(power);
    if (length === 0) return 0;
    logarithm += Math.log(length) / 2 ** (j + 1);
    // One singular value is left, so further squarings would change nothing.
    if (j > 0 && length > 1 - 1e-6) break;
    for (let i = 0; i < power.length; i++) power[i] /= length;
  }
  return Math.exp(logarithm);
}

/**
 * Bounds the spectral norm of a kernel, read as a matrix with one column for each output. The
 * result depends only on the values as stored, so no change to the weights can make it stale.
 */
export function kernelNorm(kernel: tf.Variable): (values: Values) => number {
  let seen: Float32Array | undefined;
  let bound = 0;
  return (valuesOf) => {
    const values = valuesOf(kernel);
    if (!seen?.every((value, i) => value === values[i])) {
      seen = Float32Array.from(values);
      bound = MARGIN * spectralBound(seen, kernel.shape.at(-1)!);
    }
    return bound;
  };
}
