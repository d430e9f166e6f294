import type { SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { Matrix, SingularValueDecomposition } from 'ml-matrix';

/** Covers the rounding of each entry to float32. */
const MARGIN = 1 + 1e-5;

/** A Gaussian `[classes, units]` matrix whose spectral norm is just under `norm`. */
export function drawFeedback(
  classes: number,
  units: number,
  norm: number,
  random: SecureRandom,
): tf.Tensor {
  const values = random.normals(classes * units);
  // A full decomposition in float64, because power iteration comes out too low.
  const { norm2 } = new SingularValueDecomposition(Matrix.from1DArray(classes, units, values), {
    computeLeftSingularVectors: false,
    computeRightSingularVectors: false,
    autoTranspose: true,
  });
  const scale = norm / (norm2 * MARGIN);
  return tf.tensor2d(
    Float32Array.from(values, (value) => value * scale),
    [classes, units],
  );
}
