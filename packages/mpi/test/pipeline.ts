// What the ranks and the single process that checks them both train.
import { createRandom } from '@privgrad/core';
import { createGradients } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';

export const [ROWS, BATCH, CLIP] = [201, 20, 0.3];

const x = Float32Array.from(createRandom('data').normals(4 * ROWS));

/** Rows `from` to `to`. `seen` is told which of them are read, by their place in the whole. */
export function source(from = 0, to = ROWS, seen = undefined) {
  return {
    size: to - from,
    inputs: [{ shape: [4], dtype: 'float32' }],
    targets: [{ shape: [1], dtype: 'float32' }],
    read(local) {
      const rows = local.map((row) => from + row);
      seen?.(rows);
      return {
        inputs: [tf.tensor2d(rows.map((row) => [...x.subarray(4 * row, 4 * row + 4)]))],
        targets: [tf.tensor2d(rows.map((row) => [x[4 * row] * x[4 * row + 1]]))],
      };
    },
  };
}

/** It has 6 × units + 1 weights, an odd number, which two ranks cannot split evenly. */
export function modelOf(seed, units = 5) {
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ name: 'a', units, activation: 'tanh', inputShape: [4] }),
      tf.layers.dense({ name: 'b', units: 1 }),
    ],
  });
  const random = createRandom(seed);
  model.setWeights(model.getWeights().map(({ shape }) => tf.mul(random.gaussian(shape), 0.3)));
  return model;
}

export const weightsOf = (model) => model.getWeights().flatMap((w) => [...w.dataSync()]);

/** Flat clipping. With `scale` 0 every sum is zero, so that only the noise moves the weights. */
export const clip = (scale = 1) => ({
  name: 'clip',
  slots: ['clip'],
  setup(context) {
    const gradients = createGradients(context);
    const rules = [(norm) => scale * Math.min(1, CLIP / norm)];
    return {
      clip: {
        sums: (step) => [{ name: 'gradient', shapes: gradients.shapes(step), bound: CLIP }],
        clip(chunk, step) {
          const groups = [Object.keys(gradients.shapes(step))];
          return { sums: { gradient: gradients.weigh(chunk, step, { groups, rules }).sums[0] } };
        },
      },
    };
  },
});

export const settings = () => ({
  loss: 'meanSquaredError',
  optimizer: tf.train.momentum(0.2, 0.5),
  budget: { delta: 1e-5 },
  steps: 30,
});
