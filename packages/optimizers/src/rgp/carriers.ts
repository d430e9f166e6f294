import type { SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Two matrices with orthonormal columns, for a kernel flattened to `[inputs, outputs]`. */
export interface Carriers {
  /** `[inputs, rank]`: the transpose of the paper's R. */
  readonly input: tf.Tensor;
  /** `[outputs, rank]`: the paper's L. */
  readonly output: tf.Tensor;
}

/** A direction that keeps less of its length than this is float32 noise. */
const DEPENDENT_BELOW = 1e-5;

function dot(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

/** Makes `vector` a unit vector orthogonal to `basis`, unless it adds no direction. */
function extend(basis: Float64Array[], vector: Float64Array): boolean {
  const before = Math.sqrt(dot(vector, vector));
  for (const unit of basis) {
    const along = dot(unit, vector);
    for (let i = 0; i < vector.length; i++) vector[i] -= along * unit[i];
  }
  const after = Math.sqrt(dot(vector, vector));
  if (!(after > DEPENDENT_BELOW * before)) return false;
  for (let i = 0; i < vector.length; i++) vector[i] /= after;
  basis.push(vector);
  return true;
}

/** Gram-Schmidt on the columns, in float64. Missing directions are filled with random ones. */
function orthonormal(matrix: tf.Tensor, random: SecureRandom): tf.Tensor {
  const [length, rank] = matrix.shape;
  const values = matrix.dataSync();
  const basis: Float64Array[] = [];
  const result = new Float32Array(values.length);
  for (let k = 0; k < rank; k++) {
    let column: Float64Array = new Float64Array(length);
    for (let i = 0; i < length; i++) column[i] = values[i * rank + k];
    while (!extend(basis, column)) column = random.normals(length);
    for (let i = 0; i < length; i++) result[i * rank + k] = column[i];
  }
  return tf.tensor2d(result, [length, rank]);
}

/** The leading subspaces of a matrix, by the power method. With no iterations they are random. */
export function carriersOf(
  matrix: tf.Tensor,
  rank: number,
  iterations: number,
  random: SecureRandom,
): Carriers {
  const [inputs, outputs] = matrix.shape;
  let input = random.gaussian([inputs, rank]);
  let output: tf.Tensor | undefined;
  for (let round = 0; round < iterations; round++) {
    output = orthonormal(tf.matMul(matrix, input, true, false), random);
    input = tf.matMul(matrix, output);
  }
  output ??= orthonormal(random.gaussian([outputs, rank]), random);
  return { input: orthonormal(input, random), output };
}

/**
 * From a gradient G seen as inputᵀ·G and G·output, the projection of G onto the matrices that the
 * carriers reach. Both views hold the part in both subspaces, so it is taken out of one.
 */
export function rebuild(
  { input, output }: Carriers,
  byInput: tf.Tensor,
  byOutput: tf.Tensor,
): tf.Tensor {
  const rest = tf.sub(byOutput, tf.matMul(input, tf.matMul(byInput, output)));
  return tf.add(tf.matMul(input, byInput), tf.matMul(rest, output, false, true));
}
