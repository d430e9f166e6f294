// The loop shows a model one row at a time, so mixing cannot break the bound there. But a loss that
// does nothing else than compare rows then has no gradient, and the run would learn nothing.
import { type ExampleSpec, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { plainGradients } from '../norms/exact';
import { readAll } from '../norms/units';
import { rowSquares } from '../ops/fused';
import { drewUnfitly, withDraws } from '../autodiff/draws';
import type { Forward } from '../autodiff/forward';
import { CAUTIOUS, syntheticRows } from './synthetic-rows';

export const VANISHES =
  'on made-up rows it has a gradient in a batch, and none on any example alone, so it compares the ' +
  'examples of a batch. Each example is clipped alone, and the run would learn nothing. Use a loss ' +
  'of one example; for pairs, put both items into one row';

const SEEDS = [0, 1, 2, 3];
/** Rounding leaves a gradient that cancels far below this share of the batch's. */
const NEGLIGIBLE = 1e-4;

/** Whether made-up rows have a gradient together, and each has none, or no finite one, alone. */
export function vanishesAlone(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
): boolean {
  const normOn = (seeds: readonly number[]): number =>
    tf.tidy(() => {
      const { gradients } = plainGradients(
        forward,
        variables,
        syntheticRows(spec, seeds, CAUTIOUS),
      );
      const squares = readAll(gradients.map((g) => rowSquares(tf.reshape(g, [1, -1]))));
      return Math.sqrt(squares.reduce((total, [square]) => total + square, 0));
    });
  const compare = (): boolean => {
    const together = normOn(SEEDS);
    if (!(together > 0 && together < Infinity)) return false;
    const vanishes = (norm: number): boolean =>
      !Number.isFinite(norm) || norm < NEGLIGIBLE * together;
    // A draw may have dropped every row.
    return SEEDS.every((seed) => vanishes(normOn([seed]))) && !drewUnfitly();
  };
  try {
    return withDraws(() => createRandom(1), compare);
  } catch {
    // The model may take one row only, or reject these.
    return false;
  }
}
