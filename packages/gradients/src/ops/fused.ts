// The fused operations that several files use, in this package's own terms.
import * as ops from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';

/** Where a convolution's kernel is applied. Every list has one entry for each spatial axis. */
export interface Geometry {
  readonly window: readonly number[];
  readonly strides: readonly number[];
  readonly dilations: readonly number[];
  readonly pad: 'same' | 'valid';
}

/** The attributes of a convolution of `x` with this geometry and so many filters. */
export function windowOf(x: tf.Tensor, geometry: Geometry, filters = 1): ops.WindowAttributes {
  const { window, strides, pad, dilations } = geometry;
  return { filterShape: [...window, x.shape.at(-1)!, filters], strides, pad, dilations };
}

/** What the kernel sees at each position, as [rows, positions, window × channels]. */
export function patches(x: tf.Tensor, geometry: Geometry): tf.Tensor {
  return ops.patches({ x }, windowOf(x, geometry));
}

/** Each row's gradient of a convolution's kernel. The rows come first. */
export function filterGradients(x: tf.Tensor, dy: tf.Tensor, geometry: Geometry): tf.Tensor {
  return ops.perExampleFilter({ x, dy }, windowOf(x, geometry, dy.shape.at(-1)));
}

/** The squared norm of each row of a matrix. */
export function rowSquares(x: tf.Tensor): tf.Tensor {
  return ops.rowSquaredNorms({ x });
}

/** Adds row i of a matrix to row `ids[i]` of a new one with `count` rows. */
export function scatterRows(values: tf.Tensor, ids: tf.Tensor, count: number): tf.Tensor {
  // The stock segment sum takes time in proportion to count × values.size, and spreads a NaN.
  return ops.capabilities().fastSegmentSum
    ? tf.unsortedSegmentSum(values, ids as tf.Tensor1D, count)
    : tf.scatterND(tf.reshape(ids, [-1, 1]), values, [count, values.shape[1]!]);
}
