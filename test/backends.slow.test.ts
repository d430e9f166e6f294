import { createRequire } from 'node:module';
import { createTrainer } from '@privgrad/core';
import { createPanel, panelWindows, quantileHead } from '@privgrad/forecasting';
import { registerNativeBackend } from '@privgrad/kernels';
import { autoSampler } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { CATALOGUE } from './support/catalogue';

const native = registerNativeBackend();
if (!native.ok) console.warn(`Skipping the backend privgrad: ${native.reason}`);

function isInstalled(name) {
  try {
    return !!createRequire(import.meta.url).resolve(name);
  } catch {
    return false;
  }
}

/** Each is compared with `cpu`. `tensorflow` joins them where NODE_PATH leads to its package. */
const BACKENDS = [
  ...(native.ok ? ['privgrad'] : []),
  'wasm',
  ...(['@tensorflow/tfjs-node', '@tensorflow/tfjs-node-gpu'].some(isInstalled)
    ? ['tensorflow']
    : []),
];

async function use(backend) {
  vi.stubEnv('PRIVGRAD_BACKEND', backend);
  expect(await useBestBackend()).toBe(backend);
}
afterEach(() => vi.restoreAllMocks());

const { layers } = tf;
const ROWS = 64;
const named = (name) => CATALOGUE.find((plugin) => plugin.name === name);
const waves = (shape, seed) =>
  tf.tensor(
    Float32Array.from({ length: tf.util.sizeFromShape(shape) }, (_, i) => Math.sin(seed + i * i)),
    shape,
  );

function classifier(inputs, body) {
  const output = layers.dense({ name: 'output', units: 3, activation: 'softmax' });
  const labels = Array.from({ length: ROWS }, (_, row) => [0, 1, 2].map((c) => +(row % 3 === c)));
  return {
    model: tf.sequential({
      layers: [layers.inputLayer({ inputShape: inputs.shape.slice(1) }), ...body, output],
    }),
    loss: 'categoricalCrossentropy',
    data: [inputs, tf.tensor(labels)],
  };
}

const hidden = (depth) =>
  Array.from({ length: depth }, (_, i) =>
    layers.dense({ name: `hidden${i}`, units: 12, activation: 'tanh' }),
  );

function forecaster(depth) {
  const series = Array.from({ length: 24 }, (_, i) =>
    Array.from({ length: 24 }, (_, t) => 2 + Math.sin(i + t)),
  );
  return {
    model: tf.sequential({
      layers: [
        layers.flatten({ inputShape: [3, 1] }),
        ...hidden(depth),
        layers.dense({ name: 'quantiles', units: 2 * quantileHead.size }),
        layers.reshape({ targetShape: [2, quantileHead.size] }),
      ],
    }),
    loss: quantileHead.loss,
    data: [panelWindows(createPanel(series), { horizon: 2, contextLength: 3 })],
  };
}

const taskFor = (plugin, depth) =>
  plugin.name === 'windowSampler'
    ? forecaster(depth)
    : classifier(waves([ROWS, 6], 1), hidden(depth));

/** A wrong kernel could hide behind the slow path, to which a model falls back. */
const onWarning = (message) => expect.soft(message).not.toContain('one example at a time');

/** Starts a seeded run of four steps from fixed weights. */
function start(plugin, { model, loss, data }, sampler = named('autoSampler')) {
  model.setWeights(model.getWeights().map(({ shape }, i) => waves(shape, i).mul(0.3)));
  const defaults = { sampler, clip: named('flatClip') };
  const others = Object.keys(defaults).filter((slot) => !plugin.slots?.includes(slot));
  return createTrainer({
    ...{ model, loss, steps: 4, seed: 1, noiseMultiplier: 1, onWarning },
    plugins: [plugin, ...others.map((slot) => defaults[slot])],
    optimizer: tf.train.sgd(0.1),
    budget: { epsilon: plugin.name === 'noiseOnPlateau' ? 50 : undefined, delta: 1e-5 },
  }).start(...data);
}

/** How far each weight moves on a backend, and at what ε. */
async function train(backend, plugin, task) {
  await use(backend);
  const run = await start(plugin, task);
  const weights = () => task.model.getWeights().flatMap((weight) => [...weight.dataSync()]);
  const before = weights();
  while (run.status === 'running') await run.step();
  const { epsilon, steps } = run.report();
  return { epsilon, steps, moves: weights().map((value, i) => value - before[i]) };
}

/** One model serves all backends, since some noise is keyed by the names of variables. */
async function compare(plugin, task) {
  const { moves: expected, ...report } = await train('cpu', plugin, task);
  expect(report.steps).toBe(4);
  expect(Math.hypot(...expected)).toBeGreaterThan(0);
  for (const backend of BACKENDS) {
    const { moves, ...own } = await train(backend, plugin, task);
    expect.soft(own, backend).toEqual(report);
    const error = Math.hypot(...moves.map((move, i) => move - expected[i]));
    expect.soft(error / Math.hypot(...expected), backend).toBeLessThan(1e-4);
  }
}

const PLUGINS = CATALOGUE.map((plugin) => [plugin.name, plugin]);
const ids = () => waves([ROWS, 5], 2).abs().mul(9).floor();
const MODELS = {
  convolutions: () =>
    classifier(waves([ROWS, 6, 6, 2], 1), [
      layers.conv2d({ filters: 3, kernelSize: 3, padding: 'same', activation: 'tanh' }),
      layers.maxPooling2d({ poolSize: 2 }),
      layers.depthwiseConv2d({ kernelSize: 2 }),
      layers.averagePooling2d({ poolSize: 2 }),
      layers.flatten(),
    ]),
  'an embedding and an LSTM': () =>
    classifier(ids(), [
      layers.embedding({ inputDim: 10, outputDim: 4 }),
      layers.layerNormalization(),
      layers.lstm({ units: 3 }),
    ]),
  'NaN, infinite and huge examples': () => {
    const values = waves([ROWS, 6], 1).dataSync().slice();
    for (let row = 0; row < 24; row++) values[6 * row] = [NaN, Infinity, 1e30, 1e10][row % 4];
    return classifier(tf.tensor(values, [ROWS, 6]), []);
  },
  'one sigmoid output': () => ({
    model: tf.sequential({
      layers: [
        layers.dense({ units: 12, activation: 'relu', inputShape: [6] }),
        layers.dense({ units: 1, activation: 'sigmoid' }),
      ],
    }),
    loss: 'binaryCrossentropy',
    data: [waves([ROWS, 6], 1), waves([ROWS, 1], 2).abs().round()],
  }),
  dropout: () => classifier(waves([ROWS, 6], 1), [...hidden(1), layers.dropout({ rate: 0.3 })]),
};

describe(`a seeded run is the same on cpu, ${BACKENDS.join(', ')}`, () => {
  it.each(PLUGINS)('with %s', (_name, plugin) => compare(plugin, taskFor(plugin, 1)));
  it.each(Object.entries(MODELS))('with %s', (_name, task) => compare(named('flatClip'), task()));
});

/** These do part of their work on the host, layer by layer, as docs/backends.md tells. */
const READ_EACH_TENSOR = ['dfa', 'discreteNoise', 'rgp'];

describe('the reads from the backend in a step', () => {
  /** Counted on `cpu`, which has no fused kernels and so takes the path of a GPU. */
  async function reads(plugin, task, batchSize) {
    await use('cpu');
    const run = await start(plugin, task, autoSampler({ batchSize }));
    const spies = ['read', 'readSync'].map((method) => vi.spyOn(tf.engine(), method));
    const counts = [];
    while (run.status === 'running') {
      spies.forEach((spy) => spy.mockClear());
      await run.step();
      counts.push(spies[0].mock.calls.length + spies[1].mock.calls.length);
    }
    spies.forEach((spy) => spy.mockRestore());
    // The first step also checks the model, once.
    return counts.slice(1);
  }

  // One for the norms, and one for the indices of all embeddings.
  it.each([
    ['convolutions', 1],
    ['dropout', 1],
    ['an embedding and an LSTM', 2],
  ])('of DP-SGD with %s number %i', async (name, count) => {
    expect(await reads(named('flatClip'), MODELS[name](), 16)).toEqual([count, count, count]);
  });

  it.each(PLUGINS)('do not grow with the model or the batch, with %s', async (name, plugin) => {
    const small = await reads(plugin, taskFor(plugin, 1), 8);
    // A sampler from the catalogue has its own batch size.
    if (!plugin.slots?.includes('sampler'))
      expect.soft(await reads(plugin, taskFor(plugin, 1), 32), 'batch').toEqual(small);
    const deep = await reads(plugin, taskFor(plugin, 4), 8);
    if (READ_EACH_TENSOR.includes(name))
      expect(Math.max(...deep)).toBeGreaterThan(Math.max(...small));
    else expect(deep, 'depth').toEqual(small);
  });
});
