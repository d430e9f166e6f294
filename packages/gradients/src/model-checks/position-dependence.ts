// Detects a model that treats a row according to its position in the batch, for example with masks
// from a seeded generator of its own. Adding one example would then change every later row's
// gradient.
import * as tf from '@tensorflow/tfjs';
import type { Forward } from '../model/forward';
import type { Rows } from '../norms/units';
import { watchUploads } from '../tfjs/uploads';

const FEW_COPIES = 2;
const MANY_COPIES = 16;
/** The relative difference that a backend's rounding may cause between equal rows. */
const TOLERANCE = 1e-5;

/** How many distinct non-integer values `run` turns into tensors. Random draws are such values. */
function countUploadedFractions(run: () => void): number {
  const fractions = new Set<number>();
  watchUploads((values) => {
    for (const value of values) if (!Number.isInteger(value)) fractions.add(value);
  }, run);
  return fractions.size;
}

/** Whether any row of `x` differs from the first by more than rounding. */
function rowsDiffer(x: tf.Tensor): boolean {
  const values = x.dataSync();
  const width = values.length / x.shape[0];
  let [largestGap, largestValue] = [0, 0];
  values.forEach((value, i) => {
    largestGap = Math.max(largestGap, Math.abs(value - values[i % width]));
    largestValue = Math.max(largestValue, Math.abs(value));
  });
  return largestGap > TOLERANCE * largestValue;
}

/**
 * Runs batches that hold copies of one row, and looks for either of two signs: the copies get
 * different losses or outputs, or a larger batch makes the model upload more distinct values. The
 * second sign reveals random draws even if they seldom change a result.
 */
export function dependsOnPosition(forward: Forward, copiesOf: (count: number) => Rows): boolean {
  let resultsDiffer = false;
  const uploadsFor = (count: number): number =>
    tf.tidy(() => {
      const rows = copiesOf(count);
      return countUploadedFractions(() => {
        const { losses, outputs } = forward(rows, { rules: 'all' });
        resultsDiffer ||= [losses, ...outputs].some(rowsDiffer);
      });
    });
  const uploadsGrow = (): boolean => uploadsFor(FEW_COPIES) < uploadsFor(MANY_COPIES);
  // Asked twice, since the first time the model may only be caching constants for each batch size.
  return (uploadsGrow() && uploadsGrow()) || resultsDiffer;
}
