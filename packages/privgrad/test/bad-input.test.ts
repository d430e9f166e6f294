import { flatClip } from '@privgrad/clipping';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, vi } from 'vitest';
import { createLedger, fitPrivate } from '../src';
import { classifier, normal, oneHot, weightsOf } from './helpers';

const [x, y] = [normal([12, 4]), oneHot(12, 3)];
const usual = { epsilon: 3, delta: 1e-5, epochs: 1, batchSize: 4 };

async function expectRefusal(model, xs, ys, options, message) {
  const [before, ledger] = [weightsOf(model), createLedger()];
  await expect(fitPrivate(model, xs, ys, { ...usual, ledger, ...options })).rejects.toThrow(
    message,
  );
  expect(weightsOf(model)).toEqual(before);
  expect(ledger.commitments()).toEqual([]);
}

describe('bad input is refused, with the weights untouched and nothing spent', () => {
  it.each([
    ...[0, -1, NaN, Infinity, '3'].map((epsilon) => [
      { epsilon },
      /epsilon must be a finite number above 0/,
    ]),
    ...[0, 1, -0.1, NaN, undefined].map((delta) => [
      { delta },
      /delta must be .* above 0 and below 1/,
    ]),
    ...[0, 1.5, undefined].map((batchSize) => [{ batchSize }, /batchSize must be a whole number/]),
    ...[0, -1, NaN].map((clipNorm) => [{ clipNorm }, /clipNorm must be .* above 0/]),
    [{ clipNorm: Infinity }, /positive and finite/],
    [{ clipNorm: 1e-44 }, /cannot be drawn in float32/],
    [{ batchSize: 13 }, /batchSize is 13, but the data has only 12/],
    [{ epsilon: undefined }, /Give epsilon/],
    [{ noiseMultiplier: -1 }, /noiseMultiplier must be .* at least 0/],
    [{ noiseMultiplier: 0 }, /Not one step fits/],
    [{ steps: 3 }, /either epochs or steps/],
    [{ epochs: 0 }, /epochs must be/],
    [{ maxGradNorm: 1 }, /no option "maxGradNorm"/],
    [{ optimizer: 'sgd' }, /optimizer must be a TensorFlow.js optimizer/],
    [{ plugins: [poisson({ batchSize: 2 })] }, /batchSize would have no effect/],
    [{ plugins: [flatClip()], clipNorm: 2 }, /clipNorm would have no effect/],
    [{ sampleWeight: [1, 2] }, /same number of rows/],
    [{ classWeight: { 0: -1 } }, /classWeight\[0\]/],
    [{ validationData: [y, y] }, /takes rows of shape \[4\]/],
  ])('%o', (options, message) => expectRefusal(classifier(), x, y, options, message));

  it.each([
    ['fewer targets', x, y.slice(0, 5), /same number of rows, not 12, 5/],
    ['wide inputs', normal([12, 5]), y, /takes rows of shape \[4\].*have shape \[5\]/],
    ['class indices for one-hot targets', x, tf.zeros([12]), /sparseCategoricalCrossentropy/],
    ['a typed array of broken rows', new Float32Array(47), y, /47 values/],
    ['ragged rows', [[1, 2, 3, 4], [1]], y, /Every row of x/],
    ['no targets', x, undefined, /y must be a tensor/],
    ['no rows', tf.zeros([0, 4]), tf.zeros([0, 3]), /number of examples must be/],
    ['ready-made batches', tf.data.array([1]).batch(1), y, /ready-made/],
  ])('%s', (_name, xs, ys, message) => expectRefusal(classifier(), xs, ys, {}, message));

  it('an uncompiled model', () => {
    const model = tf.sequential({ layers: [tf.layers.dense({ units: 3, inputShape: [4] })] });
    return expectRefusal(model, x, y, {}, /not compiled/);
  });

  it('no trainable weights', () => {
    const frozen = { trainable: false };
    return expectRefusal(
      classifier({ first: frozen, last: frozen }),
      x,
      y,
      {},
      /no trainable weights/,
    );
  });

  it('batch normalisation in training mode, however deep', () => {
    const inner = tf.sequential({
      layers: [tf.layers.batchNormalization({ name: 'hidden_norm', inputShape: [5] })],
    });
    return expectRefusal(classifier({ between: [inner] }), x, y, {}, /hidden_norm/);
  });

  it('variables whose loss is a batch mean', async () => {
    const w = tf.variable(tf.ones([4, 1]));
    const model = { variables: [w], losses: ({ inputs }) => inputs[0].matMul(w).mean() };
    const options = { ...usual, optimizer: tf.train.sgd(1) };
    await expect(fitPrivate(model, x, undefined, options)).rejects.toThrow(/one loss per example/);
    expect(Array.from(w.dataSync())).toEqual([1, 1, 1, 1]);
  });
});

it('warns of a δ that is not below 1/N', async () => {
  const onWarning = vi.fn();
  const warned = () => onWarning.mock.calls.filter(([message]) => message.includes('1/N')).length;
  await fitPrivate(classifier(), x, y, { ...usual, delta: 1 / 13, onWarning });
  expect(warned()).toBe(0);
  await fitPrivate(classifier(), x, y, { ...usual, delta: 1 / 12, onWarning });
  expect(warned()).toBe(1);
});

it.each([
  [{ batchsize: 4 }, 'PRIVGRAD_INVALID_OPTION', /fitPrivate has no option "batchsize".*batchSize/],
  [{ batchSize: 99 }, 'PRIVGRAD_INVALID_OPTION', /the data has only 8/],
  [{ batchSize: 4 }, 'PRIVGRAD_UNSAFE_MODEL', /cannot be trained privately/],
])('gives %j on a batch-normalised model the code %s', async (options, code, message) => {
  const layers = [tf.layers.batchNormalization({ inputShape: [2] }), tf.layers.dense({ units: 1 })];
  const model = tf.sequential({ layers });
  model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
  const settings = { epsilon: 1, delta: 1e-5, steps: 1, ...options };
  await expect(fitPrivate(model, tf.ones([8, 2]), tf.ones([8, 1]), settings)).rejects.toMatchObject(
    {
      code,
      message: expect.stringMatching(message),
    },
  );
});
