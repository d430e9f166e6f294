// Rules for the dropout and noise layers, which draw from the run's secret stream
// (autodiff/draws.ts). They ignore a layer's `seed`, and give each row its own draws whatever the
// `noiseShape`. Seeded or shared draws would let one example affect the gradients of the others in
// its batch.
import * as tf from '@tensorflow/tfjs';
import { dropoutMask } from '../blocks/elementwise';
import { normals, shouldDraw } from '../autodiff/draws';
import type {
  AlphaDropoutLayer,
  DropoutLayer,
  GaussianNoiseLayer,
  RateLayer,
} from '../tfjs/stock-layers';
import { type Rule, SAMPLE, type StockRule } from './registry';

/** A mask of the layer's noise shape, except that axis 0 always has the length of the batch. */
function maskFor(x: tf.Tensor, rate: number, noiseShape?: number[] | null): tf.Tensor | undefined {
  const given = noiseShape ?? x.shape;
  const shape = x.shape.map((n, axis) =>
    axis === 0 ? n : (given[axis - x.rank + given.length] ?? 1),
  );
  return dropoutMask(shape, rate);
}

const dropoutRule: Rule<DropoutLayer> = (layer, [x], { training }) => {
  const mask = training ? maskFor(x, layer.rate, layer.getNoiseShape(x)) : undefined;
  return mask ? tf.mul(x, mask) : x;
};

/** SELU's limit at minus infinity. */
const SATURATED = -1.7580993408473766;

/**
 * This follows TensorFlow.js, which sets a dropped entry to −SATURATED, where Keras uses
 * +SATURATED.
 */
const alphaDropoutRule: Rule<AlphaDropoutLayer> = ({ rate, noiseShape }, [x], { training }) => {
  const mask = training ? maskFor(x, rate, noiseShape) : undefined;
  if (!mask) return x;
  const [kept, scale] = [tf.step(mask), ((1 - rate) * (1 + rate * SATURATED ** 2)) ** -0.5];
  const mixed = tf.add(tf.mul(x, kept), tf.mul(tf.sub(kept, 1), SATURATED));
  return tf.mul(tf.sub(mixed, SATURATED * rate), scale);
};

const gaussianNoiseRule: Rule<GaussianNoiseLayer> = ({ stddev }, [x], { training }) =>
  training && shouldDraw(x.shape) ? tf.add(x, tf.mul(normals(x.shape), stddev)) : x;

const gaussianDropoutRule: Rule<RateLayer> = ({ rate }, [x], { training }) =>
  training && rate > 0 && rate < 1 && shouldDraw(x.shape)
    ? tf.mul(x, tf.add(tf.mul(normals(x.shape), Math.sqrt(rate / (1 - rate))), 1))
    : x;

const { layers } = tf;
const MINIMAL = { ...SAMPLE, rate: 0 };

export const noiseRules: readonly StockRule[] = [
  { sample: () => layers.dropout({ ...MINIMAL }), rule: dropoutRule },
  { sample: () => layers.spatialDropout1d({ ...MINIMAL }), rule: dropoutRule },
  { sample: () => layers.alphaDropout({ ...MINIMAL }), rule: alphaDropoutRule },
  { sample: () => layers.gaussianDropout({ ...MINIMAL }), rule: gaussianDropoutRule },
  { sample: () => layers.gaussianNoise({ ...SAMPLE, stddev: 0 }), rule: gaussianNoiseRule },
].map((entry) => ({ ...entry, essential: () => true }));
