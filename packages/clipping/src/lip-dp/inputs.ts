import { checkNumber } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** The range of `inputNorm` within which float32 can enforce it. */
export const INPUT_NORMS = {
  atLeast: 1e-6,
  atMost: 1e9,
  hint: 'It is the largest L2 norm of one input, and must not be measured on the private data.',
} as const;

/**
 * Scales each row down to `inputNorm` if it is longer. A non-finite row becomes zeros, and is
 * flagged.
 */
export function boundedRows(x: tf.Tensor, inputNorm: number): { x: tf.Tensor; finite: tf.Tensor } {
  const rows = tf.reshape(tf.cast(x, 'float32'), [x.shape[0], -1]);
  const finite = tf.equal(tf.sum(tf.mul(rows, 0), 1), 0);
  const zeros = tf.zerosLike(rows);
  const safe = tf.where(tf.broadcastTo(tf.expandDims(finite, 1), rows.shape), rows, zeros);
  // Dividing by the largest entry first keeps the squares from overflowing.
  const unit = tf.div(safe, tf.maximum(tf.max(tf.abs(safe), 1, true), inputNorm));
  const length = tf.sqrt(tf.sum(tf.square(unit), 1, true));
  const scaled = tf.mul(unit, tf.div(inputNorm, tf.maximum(length, 1)));
  return { x: tf.reshape(scaled, x.shape), finite };
}

/**
 * Scales each row down to the L2 norm `inputNorm` if it is longer, as {@link lipDp} does in
 * training. Apply it before `predict`, unless the inputs are within that norm already.
 */
export function clipInputs(x: tf.Tensor, inputNorm: number): tf.Tensor {
  checkNumber('inputNorm', inputNorm, INPUT_NORMS);
  return tf.tidy(() => boundedRows(x, inputNorm).x);
}
