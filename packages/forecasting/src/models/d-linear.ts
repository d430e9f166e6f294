import * as tf from '@tensorflow/tfjs';
import { type Blueprint, type Node, chain, dense, directModel, swap } from './parts';

/** Maps a context to its centred moving average, with the ends repeated, and then the remainder. */
export function decomposition(length: number, width: number): tf.Tensor {
  const matrix = tf.buffer([length, 2 * length]);
  const add = (value: number, from: number, to: number): void =>
    matrix.set(matrix.get(from, to) + value, from, to);
  for (let t = 0; t < length; t++) {
    add(1, t, length + t);
    for (let k = 0; k < width; k++) {
      const source = Math.min(length - 1, Math.max(0, t + k - (width >> 1)));
      add(1 / width, source, t);
      add(-1 / width, source, length + t);
    }
  }
  return matrix.toTensor();
}

/**
 * DLinear ("Are Transformers Effective for Time Series Forecasting?", Zeng et al.): linear maps of
 * each channel's trend and remainder, shared by the channels.
 */
export function dLinear(plan: Blueprint): tf.LayersModel {
  const [length] = plan.context;
  const split = tf.layers.dense({
    units: 2 * length,
    useBias: false,
    trainable: false,
    kernelInitializer: 'zeros',
  });
  const trunk = (context: Node): Node =>
    chain(context, swap(), split, dense(plan, plan.stepWidth * plan.future[0]));
  const model = directModel(plan, trunk);
  tf.tidy(() => split.setWeights([decomposition(length, plan.width)]));
  return model;
}
