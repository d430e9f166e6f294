import { checkContract } from '@privgrad/core/testing';
import { privateMetrics } from '@privgrad/tuning';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { expect, it } from 'vitest';

const ROWS = 40;
const x = tf.randomNormal([ROWS, 4], 0, 1, 'float32', 1);
const classes = tf.randomUniformInt([ROWS], 0, 2, 1).toFloat();

/** Trains at rate 0 on every row, so that the true metrics stay those of `evaluate`. */
async function watch({
  units = 2,
  loss = 'sparseCategoricalCrossentropy',
  y = classes,
  ...options
}) {
  const activation = units === 1 ? 'sigmoid' : 'softmax';
  const model = tf.sequential({
    layers: [tf.layers.dense({ units, activation, inputShape: [4] })],
  });
  model.compile({ optimizer: tf.train.sgd(0), loss, metrics: ['accuracy'] });
  const logs = [];
  const report = await fitPrivate(model, x, y, {
    ...{ noiseMultiplier: 0, delta: 1e-5, steps: 1, batchSize: ROWS, seed: 1 },
    plugins: [privateMetrics({ maxLoss: 20 })],
    callbacks: { onBatchEnd: (_, entry) => logs.push(entry) },
    ...options,
  });
  const [trueLoss, trueAccuracy] = model.evaluate(x, y).map((value) => value.arraySync());
  return { logs, report, trueLoss, trueAccuracy };
}

it.each([
  { loss: 'sparseCategoricalCrossentropy' },
  { loss: 'categoricalCrossentropy', y: tf.oneHot(classes.toInt(), 2).toFloat() },
  { loss: 'binaryCrossentropy', units: 1, chunkSize: 7 },
])('with no noise, gives the metrics of evaluate for $loss', async (options) => {
  const { logs, trueLoss, trueAccuracy } = await watch(options);
  expect(logs[0].loss).toBeCloseTo(trueLoss, 4);
  expect(logs[0].acc).toBeCloseTo(trueAccuracy, 5);
});

it('has the noise that its share buys, and leaves ε as it is', async () => {
  const run = { noiseMultiplier: 2, steps: 600 };
  const { logs, report, trueAccuracy } = await watch({
    ...run,
    plugins: [privateMetrics({ share: 0.25 })],
  });
  const expected = (2 * Math.SQRT1_2) / Math.sqrt(0.25) / ROWS;
  const found = Math.sqrt(
    logs.reduce((sum, { acc }) => sum + (acc - trueAccuracy) ** 2, 0) / logs.length,
  );
  expect(Math.abs(found / expected - 1)).toBeLessThan(0.12);
  expect(logs[0].acc_sd / expected).toBeCloseTo(1, 2);
  expect(report.entries).toEqual((await watch({ ...run, plugins: [] })).report.entries);
});

it('passes the contract suites', () =>
  expect(checkContract(privateMetrics(), { steps: 4 })).resolves.toBeUndefined());
