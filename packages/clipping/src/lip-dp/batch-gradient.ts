import { type Chunk, type Clip, type Step, raw } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Head } from './head';
import { boundedRows } from './inputs';

/** 0 for padding, and 1/n for each of a unit's n rows. A mean keeps the bound of its terms. */
function rowWeights({ rows, units, owners, weights }: Chunk): tf.Tensor1D {
  const counts = new Int32Array(units);
  const unitOf = (row: number): number => owners?.[row] ?? row;
  for (let row = 0; row < rows; row++) counts[unitOf(row)]++;
  const weightOf = (unit: number): number => (weights?.[unit] ?? 1) / counts[unit];
  return tf.tensor1d(Float32Array.from({ length: rows }, (_, row) => weightOf(unitOf(row))));
}

/**
 * The ordinary gradient of the summed loss, on inputs within `inputNorm`. A row with a non-finite
 * input or an invalid target is made finite first, and then gets weight 0.
 */
export function batchGradient(
  head: Head,
  inputNorm: number,
  chunk: Chunk,
  { variables }: Step,
): ReturnType<Clip['clip']> {
  const { x, finite } = boundedRows(chunk.inputs[0], inputNorm);
  const { targets, valid } = head.read(chunk.targets[0]);
  const weights = tf.mul(rowWeights(chunk), tf.cast(tf.logicalAnd(finite, valid), 'float32'));
  let kept: tf.Tensor | undefined;
  // The bound is proved for the gradient that `head.score` gives, so exactly that is
  // back-propagated, and not whatever autodiff would make of the loss.
  const summedLoss = tf.customGrad((logits, save) => {
    const { losses, gradient } = head.score(logits as tf.Tensor, targets);
    kept = tf.keep(losses);
    (save as tf.GradSaveFunc)([tf.mul(gradient, tf.expandDims(weights, 1))]);
    return { value: tf.scalar(0), gradFunc: (_dy, [saved]) => tf.clone(saved) };
  });
  try {
    const { grads } = tf.variableGrads(
      () => summedLoss(head.body.reduce((input, link) => link.apply(input), x)) as tf.Scalar,
      [...variables],
    );
    const named = variables.map(({ name }) => [name, raw(grads[name])]);
    const losses = raw(tf.clone(kept!) as tf.Tensor1D);
    return { losses, sums: { gradient: Object.fromEntries(named) } };
  } finally {
    kept?.dispose();
  }
}
