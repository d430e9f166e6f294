import type { SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Few enough rows that their float32 sum keeps each one's share. Chunks add up in float64. */
const CHUNK = 256;

/** In float64, where no square of a float32 overflows or vanishes. */
function unitRows(values: tf.TypedArray, features: number): Float32Array {
  const rows = new Float32Array(values.length);
  for (let from = 0; from < values.length; from += features) {
    let square = 0;
    for (let i = from; i < from + features; i++) square += values[i] * values[i];
    if (!(square > 0 && square < Infinity)) continue;
    const scale = 1 / Math.sqrt(square);
    for (let i = from; i < from + features; i++) rows[i] = values[i] * scale;
  }
  return rows;
}

/** Σ xxᵀ over the rows x, each scaled to norm 1. Zero and non-finite rows add nothing. It is RAW. */
export async function gramOfUnitRows(
  values: tf.TypedArray,
  features: number,
): Promise<Float64Array> {
  const gram = new Float64Array(features * features);
  for (let from = 0; from < values.length; from += CHUNK * features) {
    const rows = unitRows(values.subarray(from, from + CHUNK * features), features);
    const product = tf.tidy(() => {
      const matrix = tf.tensor2d(rows, [rows.length / features, features]);
      return tf.matMul(matrix, matrix, true, false);
    });
    const part = await product.data();
    for (let i = 0; i < gram.length; i++) gram[i] += part[i];
    product.dispose();
  }
  return gram;
}

/** Adds noise to the upper triangle, diagonal included, and mirrors the result. */
export function withSymmetricNoise(
  gram: Float64Array,
  deviation: number,
  random: SecureRandom,
): number[][] {
  const size = Math.round(Math.sqrt(gram.length));
  const noisy = Array.from({ length: size }, () => new Array<number>(size).fill(0));
  for (let i = 0; i < size; i++) {
    const noise = random.normals(size - i);
    for (let k = i; k < size; k++) {
      noisy[i][k] = noisy[k][i] = gram[i * size + k] + deviation * noise[k - i];
    }
  }
  return noisy;
}
