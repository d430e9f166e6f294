// The stock random layers, with draws that are safe in a batch. They ignore `seed`, and no two rows
// share a draw: either would make a row's gradient depend on its place, and so on the other rows.
import * as tf from '@tensorflow/tfjs';
import { dropoutMask } from '../blocks/elementwise';
import { normals, shouldDraw } from '../autodiff/draws';
import { type Layer, type Rule, SAMPLE, type StockRule } from './registry';

interface RateLayer extends Layer {
  readonly rate: number;
}

function maskFor(x: tf.Tensor, rate: number, noiseShape?: number[] | null): tf.Tensor | undefined {
  const given = noiseShape ?? x.shape;
  const shape = x.shape.map((n, axis) =>
    axis === 0 ? n : (given[axis - x.rank + given.length] ?? 1),
  );
  return dropoutMask(shape, rate);
}

const dropoutRule: Rule<RateLayer & { getNoiseShape(x: tf.Tensor): number[] | null }> = (
  layer,
  [x],
  { training },
) => {
  const mask = training ? maskFor(x, layer.rate, layer.getNoiseShape(x)) : undefined;
  return mask ? tf.mul(x, mask) : x;
};

/** SELU's limit at minus infinity. */
const SATURATED = -1.7580993408473766;

/** As the stock layer, which gives a dropped entry minus that limit, where Keras gives the limit. */
const alphaDropoutRule: Rule<RateLayer & { noiseShape?: number[] }> = (
  { rate, noiseShape },
  [x],
  { training },
) => {
  const mask = training ? maskFor(x, rate, noiseShape) : undefined;
  if (!mask) return x;
  const [kept, scale] = [tf.step(mask), ((1 - rate) * (1 + rate * SATURATED ** 2)) ** -0.5];
  const mixed = tf.add(tf.mul(x, kept), tf.mul(tf.sub(kept, 1), SATURATED));
  return tf.mul(tf.sub(mixed, SATURATED * rate), scale);
};

const gaussianNoiseRule: Rule<Layer & { stddev: number }> = ({ stddev }, [x], { training }) =>
  training && shouldDraw(x.shape) ? tf.add(x, tf.mul(normals(x.shape), stddev)) : x;

const gaussianDropoutRule: Rule<RateLayer> = ({ rate }, [x], { training }) =>
  training && rate > 0 && rate < 1 && shouldDraw(x.shape)
    ? tf.mul(x, tf.add(tf.mul(normals(x.shape), Math.sqrt(rate / (1 - rate))), 1))
    : x;

const { layers } = tf;
const NONE = { ...SAMPLE, rate: 0 };

export const noiseRules: readonly StockRule[] = [
  { sample: () => layers.dropout({ ...NONE }), rule: dropoutRule },
  { sample: () => layers.spatialDropout1d({ ...NONE }), rule: dropoutRule },
  { sample: () => layers.alphaDropout({ ...NONE }), rule: alphaDropoutRule },
  { sample: () => layers.gaussianDropout({ ...NONE }), rule: gaussianDropoutRule },
  { sample: () => layers.gaussianNoise({ ...SAMPLE, stddev: 0 }), rule: gaussianNoiseRule },
].map((entry) => ({ ...entry, essential: () => true }));
