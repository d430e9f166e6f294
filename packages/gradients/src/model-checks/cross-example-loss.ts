// Detects a loss that only compares the examples of a batch with each other, such as a contrastive
// loss. In the one-example loop such a loss cannot break the clipping bound. But a single example
// has no gradient under it, so the run would spend its budget and learn nothing.
import { type ExampleSpec, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { drewBatchUnsafe, withStream } from '../autodiff/draws';
import { readAll } from '../autodiff/read-back';
import { plainGradients } from '../model/differentiate';
import type { Forward } from '../model/forward';
import { rowSquares } from '../ops/fused';
import { SAFE_RANGE, syntheticRows } from './synthetic-rows';

export const COMPARES_EXAMPLES =
  'on synthetic rows it has a gradient in a batch, and none on any example alone, so it compares the ' +
  'examples of a batch. Each example is clipped alone, and the run would learn nothing. Use a loss ' +
  'of one example; for pairs, put both items into one row';

const SEEDS = [0, 1, 2, 3];

/**
 * A gradient below this share of the batch's counts as zero. Rounding leaves far less than this.
 */
const NEGLIGIBLE = 1e-4;

/** Whether a synthetic batch has a gradient, while each row alone has a zero or non-finite one. */
export function hasGradientOnlyInBatch(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
): boolean {
  const gradientNorm = (seeds: readonly number[]): number =>
    tf.tidy(() => {
      const rows = syntheticRows(spec, seeds, SAFE_RANGE);
      const { gradients } = plainGradients(forward, variables, rows);
      const squares = readAll(gradients.map((g) => rowSquares(tf.reshape(g, [1, -1]))));
      return Math.sqrt(squares.reduce((total, [square]) => total + square, 0));
    });
  const compare = (): boolean => {
    const normOfBatch = gradientNorm(SEEDS);
    if (!(normOfBatch > 0 && normOfBatch < Infinity)) return false;
    const vanishes = (norm: number): boolean =>
      !Number.isFinite(norm) || norm < NEGLIGIBLE * normOfBatch;
    // A model that draws masks of its own may have dropped each single row by chance.
    return SEEDS.every((seed) => vanishes(gradientNorm([seed]))) && !drewBatchUnsafe();
  };
  try {
    return withStream(() => createRandom(1), compare);
  } catch {
    // The model may accept only one row at a time, or reject synthetic rows. Neither is this fault.
    return false;
  }
}
