// Looks for anything that treats a row by its place in the batch, such as a seeded generator.
import * as tf from '@tensorflow/tfjs';
import type { Rows } from '../norms/units';
import type { Forward } from '../autodiff/forward';
import { watchUploads } from '../tfjs/uploads';

const FEW = 2;
const MANY = 16;
/** Equal rows differ by no more than a backend's rounding. */
const TOLERANCE = 1e-5;

/** How many different fractions `run` uploads, as it does with values from a generator of its own. */
function fractionsUploadedBy(run: () => void): number {
  const fractions = new Set<number>();
  watchUploads((values) => {
    for (const value of values) if (!Number.isInteger(value)) fractions.add(value);
  }, run);
  return fractions.size;
}

function rowsDiffer(x: tf.Tensor): boolean {
  const values = x.dataSync();
  const width = values.length / x.shape[0];
  let [gap, size] = [0, 0];
  values.forEach((value, i) => {
    gap = Math.max(gap, Math.abs(value - values[i % width]));
    size = Math.max(size, Math.abs(value));
  });
  return gap > TOLERANCE * size;
}

/**
 * Whether copies of one row get different results, or more copies have more values made for them.
 * The second shows a draw however rarely it changes a result.
 */
export function dependsOnPosition(forward: Forward, copiesOf: (count: number) => Rows): boolean {
  let differ = false;
  const fractions = (count: number): number =>
    tf.tidy(() => {
      const rows = copiesOf(count);
      return fractionsUploadedBy(() => {
        const { losses, outputs } = forward(rows, { rules: 'all' });
        differ ||= [losses, ...outputs].some(rowsDiffer);
      });
    });
  const grows = (): boolean => fractions(FEW) < fractions(MANY);
  // The first try may have filled a cache of constants for each size.
  return (grows() && grows()) || differ;
}
