import { createObjective, createRandom } from '@privgrad/core';
import { momentsAccountant } from '@privgrad/accounting';
import { groupNormalization } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { clipInputs, flatClip, lipDp } from '../src';
import { headOf } from '../src/lip-dp/head';
import { linksOf } from '../src/lip-dp/layers';
import { activationLink, gradientBounds } from '../src/lip-dp/links';
import { spectralBound } from '../src/lip-dp/spectral';
import { readValues } from '../src/lip-dp/values';
import * as h from './helpers';

const { layers } = tf;
const loss = 'categoricalCrossentropy';
const chain = (...list) => tf.sequential({ layers: list });
const softmax = (options) => layers.dense({ units: 2, activation: 'softmax', ...options });
const set = (model, ...values) =>
  model.setWeights(values.map((value, i) => tf.tensor(value, model.weights[i].shape)));
const valuesOf = (model, i = 0) => [...model.getWeights()[i].dataSync()];

function boundsOf(model, inputNorm) {
  const objective = createObjective(model, { loss });
  const head = headOf(objective, linksOf(model), 1);
  const bounds = gradientBounds(head.body, inputNorm, head.gain, readValues(model));
  return objective.variables.map(({ name }) => bounds[name]);
}

describe('the spectral bound', () => {
  test('matches the worked values', () => {
    expect(spectralBound([1, 2, 3, 4], 2, 0)).toBeCloseTo(5.465013, 6);
    expect(spectralBound([1, 2, 3, 4], 2)).toBeCloseTo(5.464986, 6);
    const identity = tf.eye(4).dataSync();
    const bounds = [0, 2, 6].map((squarings) => spectralBound(identity, 4, squarings));
    h.expectClose(bounds, [1.41421, 1.09051, 1.00543], 1e-5);
    expect(spectralBound([0, 0], 1)).toBe(0);
  });

  test('is never below the norm of a matrix with known singular values, and is near it', () =>
    fc.assert(
      fc.property(
        fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1, maxLength: 6 }),
        fc.integer({ min: -30, max: 30 }),
        fc.boolean(),
        (singular, power, tall) => {
          // Distinct cosine waves are orthogonal.
          const wave = (n, k, i) =>
            Math.sqrt((k ? 2 : 1) / n) * Math.cos((Math.PI * k * (i + 0.5)) / n);
          const [rows, columns] = tall ? [9, 6] : [6, 9];
          const values = Array.from({ length: 54 }, (_, at) =>
            singular.reduce(
              (sum, s, k) =>
                sum + s * wave(rows, k, Math.floor(at / columns)) * wave(columns, k, at % columns),
              0,
            ),
          ).map((value) => value * 10 ** power);
          const ratio = spectralBound(values, columns) / (Math.max(...singular) * 10 ** power);
          return ratio > 1 - 1e-12 && ratio < 1.002;
        },
      ),
    ));

  test('on Gaussian 128 × 784 matrices comes down to the norm from above', () => {
    const ratios = [0, 1, 2, 3].map((seed) => {
      const values = createRandom(seed).normals(128 * 784);
      const norm = spectralBound(values, 784, 14);
      return [2, 4, 6].map((squarings) => spectralBound(values, 784, squarings) / norm);
    });
    const means = [0, 1, 2].map((j) => ratios.reduce((sum, row) => sum + row[j], 0) / 4);
    expect(Math.min(...ratios.flat())).toBeGreaterThanOrEqual(1);
    h.expectClose(means, [1.145, 1.011, 1.0003], 0.01);
  });
});

describe('the gradient bound', () => {
  test('matches the worked dense network, and sets the noise', async () => {
    const model = chain(layers.dense({ units: 2, activation: 'relu', inputShape: [2] }), softmax());
    set(model, [2, 0, 0, 1], [0.3, 0.4], [1.5, 0, 0, 1], [0, 0]);
    const bounds = boundsOf(model, 1);
    h.expectClose([h.norm(bounds.slice(0, 2)), h.norm(bounds.slice(2))], [3, 3.8079], 1e-3);
    const options = { y: [[0, 1]], loss, noiseMultiplier: 2 };
    const [step] = await h.train(model, lipDp({ inputNorm: 1, weightNorm: 3 }), [[1, 0]], options);
    expect(step.deviations.gradient / 2 / h.ALLOWANCE).toBeCloseTo(4.8477, 2);
  });

  test('covers the gain of a convolution, and the offset of a sigmoid', () => {
    const settings = { filters: 1, kernelSize: 3, padding: 'same', useBias: false };
    const conv = layers.conv2d({ ...settings, inputShape: [28, 28, 1] });
    const model = chain(conv, layers.flatten(), softmax());
    conv.setWeights([tf.fill([3, 3, 1, 1], 1 / 3)]);
    const [link] = linksOf(model);
    expect(h.norm(link.apply(tf.ones([1, 28, 28, 1])).dataSync()) / 28).toBeCloseTo(2.881, 3);
    expect(link.bounds(1, readValues(model)).output).toBeCloseTo(3, 3);
    expect(activationLink('sigmoid', 100).bounds(0).output).toBe(5);
  });

  const image = { inputShape: [6, 6, 2] };
  const conv = (options) => layers.conv2d({ filters: 2, kernelSize: 3, ...options });
  const LAYERS = {
    dense: () => layers.dense({ units: 3, ...image }),
    convolution: () => conv({ padding: 'same', ...image }),
    'strided convolution': () => conv({ strides: [2, 1], ...image }),
    'one-dimensional convolution': () =>
      layers.conv1d({ filters: 2, kernelSize: 3, strides: 2, inputShape: [15, 2] }),
    'max pooling': () => layers.maxPooling2d({ poolSize: 2, strides: 1, ...image }),
    'average pooling': () => layers.averagePooling2d({ poolSize: 3, strides: 2, ...image }),
    'padded average pooling': () =>
      layers.averagePooling2d({ poolSize: 5, padding: 'same', ...image }),
    'global average pooling': () => layers.globalAveragePooling2d(image),
    'group norm': () => groupNormalization({ groups: 2, epsilon: 0.25, ...image }),
    'group norm on another axis': () => groupNormalization({ groups: 2, axis: 1, ...image }),
    ...Object.fromEntries(
      ['elu', 'tanh', 'sigmoid', 'softmax'].map((activation) => [
        activation,
        () => layers.activation({ activation, ...image }),
      ]),
    ),
  };

  test.each(Object.keys(LAYERS))('%s keeps its bounds on aligned inputs', (name) => {
    const layer = LAYERS[name]();
    const flat = layer.computeOutputShape(layer.batchInputShape).length === 2;
    const model = chain(layer, ...(flat ? [] : [layers.flatten()]), softmax());
    const [link] = linksOf(model);
    const shape = [1, ...layer.batchInputShape.slice(1)];
    const size = tf.util.sizeFromShape(shape);
    const length = (tensor) => h.norm(tensor.dataSync());
    const unit = (tensor) => tf.div(tensor, length(tensor) || 1);
    const spike = tf.reshape(tf.cast(tf.oneHot([14], size), 'float32'), shape);
    const noise = unit(tf.randomNormal(shape, 0, 1, 'float32', 1));
    for (const align of [
      (w) => tf.fill(w.shape, 2),
      (w) => tf.randomNormal(w.shape, 0, 2, 'float32', 2),
    ]) {
      layer.setWeights(layer.getWeights().map(align));
      for (const direction of [unit(tf.ones(shape)), spike, noise]) {
        for (const inputNorm of [0, 0.01, 30]) {
          const [x, bounds] = [
            tf.mul(direction, inputNorm),
            link.bounds(inputNorm, readValues(model)),
          ];
          const y = link.apply(x);
          expect(length(y)).toBeLessThanOrEqual(bounds.output * (1 + 1e-6));
          const variables = layer.weights.map((weight) => weight.read());
          for (const dy of [unit(y), unit(tf.onesLike(y)), unit(tf.sub(y, tf.mean(y)))]) {
            const { grads } = tf.engine().gradients(() => link.apply(x), [x, ...variables], dy);
            const limits = [bounds.gain, ...variables.map(({ name }) => bounds.variables[name])];
            grads.forEach((g, i) => expect(length(g)).toBeLessThanOrEqual(limits[i] * (1 + 1e-6)));
          }
        }
      }
    }
  });

  const cnn = chain(
    conv({ ...image, activation: 'relu' }),
    groupNormalization({ groups: 1, epsilon: 1 }),
    layers.maxPooling2d({ poolSize: 2 }),
    layers.flatten(),
    layers.dense({ units: 3, activation: 'sigmoid' }),
    softmax(),
  );
  const logLoss = (y, p) => tf.neg(tf.sum(tf.mul(y, tf.log(p))));

  test('holds for each variable of a CNN, at random weights and inputs', () =>
    fc.assert(
      fc.property(
        fc.nat(999),
        fc.constantFrom(0.1, 1, 3),
        fc.constantFrom(0, 1, 50),
        (seed, spread, length) => {
          h.randomise(cnn, seed, spread);
          const x = clipInputs(
            tf.randomNormal([1, 6, 6, 2], 0, length * 9, 'float32', seed + 1),
            5,
          );
          const bounds = boundsOf(cnn, length ? 5 : 0);
          const gradient = h.gradientOf(cnn, logLoss, x, tf.tensor([[seed % 2, 1 - (seed % 2)]]));
          return gradient.every((part, i) => h.norm(part) <= bounds[i]);
        },
      ),
      { numRuns: 25 },
    ));

  test('is nearly reached by aligned weights, and an input too long is scaled down', async () => {
    const model = chain(layers.dense({ units: 1, activation: 'relu', inputShape: [2] }), softmax());
    set(model, [3, 0], [2], [2, -2], [0, 0]);
    const [clip, y] = [lipDp({ inputNorm: 2, weightNorm: 9 }), [[0, 1]]];
    for (const x of [2, 1e3, 3e38]) {
      const share = h.norm(await h.sumOf(model, clip, [[x, 0]], { y, loss }));
      expect(share / h.norm(boundsOf(model, 2))).toBeGreaterThan(0.999);
      expect(share / h.norm(boundsOf(model, 2))).toBeLessThanOrEqual(1);
    }
  });

  test('follows weights that are changed from outside', async () => {
    const model = chain(
      layers.dense({ units: 1, useBias: false, inputShape: [1] }),
      softmax({ useBias: false, trainable: false }),
    );
    set(model, [1], [3, 4]);
    const afterUpdate = () => set(model, [1], [30, 40]);
    const meddler = { name: 'meddler', setup: () => ({ postprocess: { afterUpdate } }) };
    const options = { y: [[0, 1]], loss, noiseMultiplier: 1, steps: 2 };
    const [a, b] = await h.train(model, [lipDp({ inputNorm: 1 }), meddler], [[1]], options);
    expect(a.deviations.gradient / h.ALLOWANCE).toBeCloseTo(5 * Math.SQRT2, 2);
    expect(b.deviations.gradient / a.deviations.gradient).toBeCloseTo(10, 6);
  });

  test.each([1, 2, 3, 6])('%d layers cost the ε of one', async (count) => {
    const hidden = Array.from({ length: count - 1 }, () =>
      layers.dense({ units: 2, inputShape: [2] }),
    );
    const run = await h.start(
      chain(...hidden, softmax({ inputShape: [2] })),
      lipDp({ inputNorm: 1 }),
      [[1, 0]],
      {
        y: [[0, 1]],
        loss,
        noiseMultiplier: 2,
        steps: 2000,
        accountant: momentsAccountant(),
        sampler: { law: { kind: 'poisson', rate: 0.01 } },
      },
    );
    await run.step();
    run.end('stopped');
    expect(run.report().epsilon).toBeCloseTo(1.208, 2);
  });

  test.each([
    [
      loss,
      'softmax',
      [
        [0, 1],
        [0.3, 0.7],
      ],
    ],
    ['sparseCategoricalCrossentropy', 'softmax', [1, 0]],
    [
      'binaryCrossentropy',
      'sigmoid',
      [
        [0, 1],
        [1, 0.5],
      ],
    ],
    [
      tf.losses.softmaxCrossEntropy,
      'linear',
      [
        [0, 1],
        [1, 0],
      ],
    ],
    [
      tf.losses.sigmoidCrossEntropy,
      'linear',
      [
        [0, 1],
        [1, 1],
      ],
    ],
  ])('the sum is the plain gradient, for loss %#', async (given, activation, y) => {
    const body = [conv({ ...image, strides: 2, activation: 'tanh' }), layers.flatten()];
    const model = h.randomise(chain(...body, softmax({ activation })), 1, 0.2);
    const x = tf.randomNormal([2, 6, 6, 2], 0, 1, 'float32', 1);
    for (const batch of [{}, { padTo: 5 }, { rowsPerUnit: [2] }]) {
      const sum = (clip) => h.sumOf(model, clip, x, { y, loss: given, sampler: { batch } });
      const plain = await sum(flatClip({ clipNorm: Infinity }));
      h.expectClose(await sum(lipDp({ inputNorm: 99, weightNorm: 99 })), plain, 1e-5);
    }
  });

  test('a temperature scales the gradient and its bound alike', async () => {
    const model = chain(softmax({ inputShape: [1], useBias: false }));
    set(model, [0, 0]);
    const [clip, options] = [lipDp({ inputNorm: 1, temperature: 0.25 }), { y: [[0, 1]], loss }];
    h.expectClose(await h.sumOf(model, clip, [[1]], options), [2, -2]);
    const [{ deviations }] = await h.train(model, clip, [[1]], { ...options, noiseMultiplier: 1 });
    expect(deviations.gradient / h.ALLOWANCE).toBeCloseTo(4 * Math.SQRT2, 3);
  });

  test.each([
    [
      loss,
      'softmax',
      [
        [1, 1],
        [-1, 2],
        [NaN, 1],
        [0, 0],
      ],
    ],
    ['sparseCategoricalCrossentropy', 'softmax', [2, -1, NaN, 1e30]],
    [
      'binaryCrossentropy',
      'sigmoid',
      [
        [2, 0],
        [0, -1],
        [NaN, 1],
        [1, Infinity],
      ],
    ],
  ])('invalid targets for %s add zero', async (given, activation, y) => {
    const model = chain(softmax({ activation, inputShape: [1] }));
    const sum = await h.sumOf(model, lipDp({ inputNorm: 1 }), tf.ones([4, 1]), { y, loss: given });
    expect(h.norm(sum)).toBe(0);
  });
});

describe('weight clipping', () => {
  const options = { y: [[0, 1]], loss };
  const single = (kernel) => {
    const model = chain(softmax({ inputShape: [2], useBias: false }));
    set(model, kernel);
    return model;
  };

  test.each([
    ['clip', [4, 0, 0, 2], [1, 0, 0, 0.5]],
    ['clip', [0.4, 0, 0, 0.2], [0.4, 0, 0, 0.2]],
    ['fix', [0.4, 0, 0, 0.2], [1, 0, 0, 0.5]],
    ['fix', [0, 0, 0, 0], [0, 0, 0, 0]],
  ])('%s turns %j into %j before the first step, not at set-up', async (variant, kernel, after) => {
    const model = single(kernel);
    const clip = lipDp({ inputNorm: 1, variant });
    (await h.start(model, clip, [[1, 0]], options)).end();
    h.expectClose(valuesOf(model), kernel);
    const sum = await h.sumOf(model, clip, [[1, 0]], options);
    h.expectClose(valuesOf(model), after, 2e-4);
    expect(sum[0]).toBeCloseTo(1 / (1 + Math.exp(-after[0])), 3);
  });

  test('descent toward diag(4, 2) settles at diag(1, 0.5), since it rescales', async () => {
    const model = single([0, 0, 0, 0]);
    const kernel = model.weights[0].read();
    const transform = () => ({ [kernel.name]: tf.sub(kernel, tf.diag(tf.tensor1d([4, 2]))) });
    const descent = { name: 'descent', setup: () => ({ postprocess: { transform } }) };
    const settings = { ...options, steps: 30, optimizer: tf.train.sgd(0.2) };
    await h.train(model, [lipDp({ inputNorm: 1 }), descent], [[1, 0]], settings);
    h.expectClose(valuesOf(model), [1, 0, 0, 0.5], 2e-4);
  });
});

describe('refusals', () => {
  const first = (options) => layers.dense({ units: 2, inputShape: [2], ...options });
  const Dense = first().constructor;
  class Louder extends Dense {}
  const graph = (build) => {
    const input = tf.input({ shape: [2] });
    return tf.model({ inputs: input, outputs: softmax().apply(build(input, first())) });
  };
  const plain = () => chain(first(), softmax());

  test.each([
    ['dropout', () => chain(first(), layers.dropout({ rate: 0.1 }), softmax()), {}, /Dropout/],
    ['batch norm', () => chain(first(), layers.batchNormalization(), softmax()), {}, /BatchNorm/],
    ['a subclass', () => chain(first(), new Louder({ units: 2 }), softmax()), {}, /Keep to dense/],
    ['an activation', () => chain(first({ activation: 'selu' }), softmax()), {}, /selu/],
    ['a skip', () => graph((x, dense) => layers.add().apply([x, dense.apply(x)])), {}, /Add/],
    [
      'a shared layer',
      () => graph((x, dense) => dense.apply(dense.apply(x))),
      {},
      /more than once/,
    ],
    ['squared loss', plain, { loss: 'meanSquaredError' }, /meanSquaredError/],
    ['a custom loss', plain, { loss: (y, p) => tf.sum(tf.mul(y, p), 1) }, /loss function/],
    ['a loss without its softmax', () => chain(first()), {}, /End the model with softmax/],
    ['class weights', plain, { classWeight: { 0: 2 } }, /class or sample weights/],
    ['sample weights', plain, { sampleWeight: tf.ones([1]) }, /class or sample weights/],
    ['a function', () => h.linearModel(2), { loss: undefined }, /given as a function/],
  ])('%s', (_name, build, options, reason) => {
    const run = h.start(build(), lipDp({ inputNorm: 1 }), [[1, 0]], {
      y: [[0, 1]],
      loss,
      ...options,
    });
    return expect(run).rejects.toThrow(reason);
  });

  test('no input norm', () => {
    expect(() => lipDp({})).toThrow(/must not be measured on the private data/);
  });
});
