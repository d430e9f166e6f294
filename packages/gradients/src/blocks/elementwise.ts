import * as ops from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { normals, shouldDraw } from '../autodiff/draws';
import { canFuse, canRecord, isRecorded } from '../autodiff/pass-context';
import { runPrimitive } from '../autodiff/primitive';
import { offTape } from '../tfjs/tape';
import type { GradientFactor } from '../autodiff/factors';
import { reshape } from '../ops/reshape';

/** Sums each row of `terms` over the axes along which a weight of this shape was broadcast. */
export function broadcastFactor(terms: tf.Tensor, shape: readonly number[]): GradientFactor {
  const [rows, size] = [terms.shape[0], tf.util.sizeFromShape([...shape])];
  let gradients: tf.Tensor;
  if (terms.size === rows * size) gradients = terms;
  else if (shape.every((n, i) => n === terms.shape.at(i - shape.length))) {
    gradients = tf.sum(reshape(terms, [rows, -1, size]), 1);
  } else {
    const axes = tf.backend_util.getReductionAxes([...shape], terms.shape);
    gradients = tf.sum(terms, axes.slice(axes[0] === 0 ? 1 : 0));
  }
  return { kind: 'direct', gradients: reshape(gradients, [rows, size]) };
}

/** Whether the weight is the same for every row, and leaves the shape of `x` as it is. */
function fitsRow(x: tf.Tensor, weight: tf.Tensor): boolean {
  const row = [1, ...x.shape.slice(1)];
  return (
    weight.rank <= x.rank && weight.shape.every((n, i) => n === 1 || n === row.at(i - weight.rank))
  );
}

/** `x + weight`, broadcast over the rows and any other axes. */
export function bias(x: tf.Tensor, weight: tf.Tensor): tf.Tensor {
  if (!isRecorded(weight) || !canRecord(x) || !fitsRow(x, weight)) return tf.add(x, weight);
  return runPrimitive({
    name: 'blocks.bias',
    inputs: { x },
    weights: { weight },
    forward: () => ({ outputs: [tf.add(x, weight)] }),
    backward: ([dy]) => ({
      inputs: { x: () => dy! },
      factors: { weight: () => broadcastFactor(dy!, weight.shape) },
    }),
  })[0];
}

/** `x * weight`, broadcast over the rows and any other axes. */
export function scale(x: tf.Tensor, weight: tf.Tensor): tf.Tensor {
  if (!isRecorded(weight) || !canRecord(x) || !fitsRow(x, weight)) return tf.mul(x, weight);
  return runPrimitive({
    name: 'blocks.scale',
    inputs: { x },
    weights: { weight },
    forward: () => ({ outputs: [tf.mul(x, weight)], save: [x] }),
    backward: ([dy], [input]) => ({
      inputs: { x: () => tf.mul(dy!, weight) },
      factors: { weight: () => broadcastFactor(tf.mul(dy!, input), weight.shape) },
    }),
  })[0];
}

/** The Gaussian error linear unit, in its exact form x·Φ(x). */
export function gelu(x: tf.Tensor): tf.Tensor {
  if (!ops.gelu.isFused() || !canFuse(x)) return ops.gelu.twin({ x });
  return runPrimitive({
    name: 'blocks.fusedGelu',
    inputs: { x },
    forward: () => ({ outputs: [ops.gelu({ x })], save: [x] }),
    backward: ([dy], [input]) => ({
      inputs: { x: () => ops.geluGrad({ x: input, dy: dy! }) },
    }),
  })[0];
}

/** A fresh dropout mask, with the rows first, or `undefined` if nothing is to be dropped. */
export function dropoutMask(shape: readonly number[], rate: number): tf.Tensor | undefined {
  if (!(rate > 0 && rate < 1) || !shouldDraw(shape)) return undefined;
  return offTape(() =>
    tf.tidy(() => {
      // The native backend has a fast kernel for normal values only. This turns them into values
      // that are uniform between -1 and 1.
      const uniform = tf.erf(tf.mul(normals(shape), Math.SQRT1_2));
      return tf.mul(tf.cast(tf.greater(uniform, 2 * rate - 1), 'float32'), 1 / (1 - rate));
    }),
  );
}

/** Zeroes each entry with probability `rate` and scales the rest up. Call it in training only. */
export function dropout(x: tf.Tensor, rate: number): tf.Tensor {
  return tf.tidy(() => {
    const mask = dropoutMask(x.shape, rate);
    return mask ? tf.mul(x, mask) : tf.clone(x);
  });
}
