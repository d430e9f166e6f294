import * as tf from '@tensorflow/tfjs';

export const weightsOf = (model) => model.getWeights().flatMap((w) => Array.from(w.dataSync()));
export const minus = (a, b) => a.map((value, i) => value - b[i]);
export const norm = (values) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0));
export const normal = (shape, seed = 1) => tf.randomNormal(shape, 0, 1, 'float32', seed);
export const oneHot = (rows, classes) =>
  tf.cast(
    tf.oneHot(
      Array.from({ length: rows }, (_, row) => row % classes),
      classes,
    ),
    'float32',
  );

/** The same small classifier at every call, trained by SGD at rate 1 unless told otherwise. */
export function classifier({ first = {}, last = {}, between = [], ...compile } = {}) {
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 3 });
  const model = tf.sequential({
    layers: [
      tf.layers.dense({
        units: 5,
        activation: 'tanh',
        inputShape: [4],
        kernelInitializer,
        ...first,
      }),
      ...between,
      tf.layers.dense({ units: 3, activation: 'softmax', kernelInitializer, ...last }),
    ],
  });
  model.compile({ optimizer: tf.train.sgd(1), loss: 'categoricalCrossentropy', ...compile });
  return model;
}

/** One step on every row, with no noise. */
export const exactStep = (rows, options) => ({
  noiseMultiplier: 0,
  delta: 1e-5,
  steps: 1,
  batchSize: rows,
  clipNorm: 1e6,
  ...options,
});
