import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { adaSig, groupClip, quantileClip } from '@privgrad/clipping';
import { correlatedNoise } from '@privgrad/matrix-mf';
import { adaDp, biasOnly, dfa, fractionalMemory, privateAdam, rgp } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { decodeCheckpoint, encodeCheckpoint } from '../../core/src/checkpoint/format';
import { createLedger, fitPrivate, loadModel } from '../src';
import { normal, oneHot, weightsOf } from './helpers';

const L = tf.layers;
const [x, y] = [normal([16, 4]), oneHot(16, 3)];
const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
const dense = (units, options) => L.dense({ units, kernelInitializer, ...options });

function compiled(model) {
  model.compile({ optimizer: 'adam', loss: 'categoricalCrossentropy' });
  return model;
}
const chain = ({ names = [], activation = 'tanh', units = 5, dropout = true } = {}) =>
  compiled(
    tf.sequential({
      layers: [
        dense(units, { name: names[0], activation, inputShape: [4] }),
        ...(dropout ? [L.dropout({ name: names[2], rate: 0.3 })] : []),
        dense(3, { name: names[1], activation: 'softmax' }),
      ],
    }),
  );
const named = (options) => chain({ names: ['a', 'b', 'drop'], ...options });

/** Branches, a nested model, a wrapper and a recurrent layer, all with automatic names. */
function graph(skipFrom = 0) {
  const input = tf.input({ shape: [4] });
  const inner = tf.input({ shape: [4] });
  const nested = tf.model({ inputs: inner, outputs: dense(4).apply(inner) });
  const first = nested.apply(input);
  const second = dense(4).apply(first);
  const sum = L.add().apply([dense(4).apply(second), [first, second][skipFrom]]);
  const layer = L.gru({ units: 2, kernelInitializer, recurrentInitializer: 'ones' });
  const read = L.bidirectional({ layer }).apply(L.reshape({ targetShape: [2, 2] }).apply(sum));
  const outputs = dense(3, { activation: 'softmax' }).apply(read);
  return compiled(tf.model({ inputs: input, outputs }));
}

function inMemory() {
  const store = {
    name: 'memory',
    load: async () => store.secret,
    save: async ({ secret }) => void (store.secret = secret),
  };
  return store;
}

/** A crash falls between two checkpoints, so that a step is replayed. */
function train(model, { crashAt, plugins = () => [], onBatchEnd, ...options } = {}) {
  const crash = (_, { step }) => {
    if (step === crashAt) throw new Error('crash');
  };
  return fitPrivate(model, x, y, {
    ...{ noiseMultiplier: 1, delta: 1e-5, steps: 6, batchSize: 8, seed: 3, checkpointSteps: 2 },
    plugins: plugins(model),
    ledger: createLedger(),
    callbacks: [{ onBatchEnd: crash }, { onBatchEnd }],
    onWarning: () => {},
    ...options,
  });
}
const crash = (model, options) =>
  expect(train(model, { crashAt: 3, ...options })).rejects.toThrow('crash');

/** Keys its state and its streams by every kind of name, as a third party's plugin might. */
const byNames = {
  name: 'byNames',
  setup({ objective: { model }, random }) {
    let drifts = {};
    const transform = (update) =>
      Object.fromEntries(
        model.layers.flatMap((layer) =>
          layer.trainableWeights.map(({ name, originalName }) => {
            const key = `${layer.name} ${originalName} ${name}`;
            drifts[key] = (drifts[key] ?? 0) + random.fork(key).uniform();
            return [name, update[name].add(drifts[key])];
          }),
        ),
      );
    return { postprocess: { transform }, save: () => drifts, restore: (s) => void (drifts = s) };
  },
};
const correlated = () => [correlatedNoise({ strategy: 'banded', bands: 2 })];
const groupsOf = ({ layers }) => [
  [layers[0].name],
  [layers[2].weights[0].originalName, layers[2].name],
];

/** The weights of a run that was never interrupted, from the same start, key and names. */
async function unbroken(model, options) {
  const initial = model.getWeights().map((weight) => weight.clone());
  await train(model, options);
  const weights = weightsOf(model);
  model.setWeights(initial);
  compiled(model);
  return weights;
}

describe.each([
  ['fixed', named],
  ['automatic', chain],
])('a model that is built again, with %s names, resumes bit for bit', (_kind, build) => {
  it.each([
    ['dropout and Adam', () => []],
    ['correlated noise', correlated],
    ['adaSig and fractionalMemory', () => [adaSig(), fractionalMemory()]],
    ['rgp', () => [rgp({ rank: 2 })]],
    ['adaDp', () => [adaDp({ warmupSteps: 1 })]],
    ['dfa', () => [dfa()], { dropout: false }],
    ['groupClip and privateAdam', (m) => [groupClip({ groups: groupsOf(m) }), privateAdam()]],
    ['quantileClip and biasOnly', (m) => [quantileClip(), biasOnly({ also: [m.layers[2].name] })]],
    ['a plugin that goes by names', () => [byNames]],
  ])('with %s', async (_name, plugins, shape) => {
    const [first, options] = [build(shape), { plugins, checkpoint: inMemory() }];
    const expected = await unbroken(first, { plugins });
    await crash(first, options);
    const [second, stale] = [build(shape), weightsOf(first)];
    await crash(second, { ...options, crashAt: 5 });
    expect(weightsOf(first)).toEqual(stale);
    first.dispose();
    const third = build(shape);
    await train(third, options);
    expect(weightsOf(third)).toEqual(expected);
  });
});

it('an earlier build resumes what a later one began, and both keep their names', async () => {
  const [earlier, later] = [named(), named()];
  const options = { plugins: correlated, checkpoint: inMemory() };
  const expected = await unbroken(later, { plugins: correlated });
  await crash(later, options);
  const namesOf = (model) => model.weights.flatMap((w) => [w.name, w.read().name]);
  const [before, seen] = [namesOf(earlier), []];
  await train(earlier, { ...options, onBatchEnd: () => seen.push(namesOf(earlier)) });
  expect(weightsOf(earlier)).toEqual(expected);
  expect([...seen, namesOf(earlier)]).toEqual(Array(5).fill(before));
  for (const weight of [...earlier.weights, ...later.weights]) {
    expect(tf.engine().registeredVariables[weight.name]).toBe(weight.read());
  }
});

it('a graph resumes, and publishes a model that loads', async () => {
  const checkpoint = mkdtempSync(join(tmpdir(), 'privgrad-'));
  onTestFinished(() => rmSync(checkpoint, { recursive: true }));
  const [first, second, plugins] = [graph(), graph(), () => [byNames]];
  const expected = await unbroken(first, { plugins });
  await crash(first, { plugins, checkpoint });
  const topology = second.toJSON();
  await train(second, { plugins, checkpoint });
  expect([weightsOf(second), second.toJSON()]).toEqual([expected, topology]);
  expect(weightsOf(await loadModel(join(checkpoint, 'public')))).toEqual(expected);
});

describe('variables without names', () => {
  const build = (swap) => {
    const [a, b] = [tf.variable(tf.ones([4])), tf.variable(tf.zeros([4]))];
    const losses = ({ inputs: [rows] }) => rows.mul(a).sub(b).square().sum(1);
    return { variables: swap ? [b, a] : [a, b], losses };
  };
  const run = (options) => ({ plugins: correlated, optimizer: tf.train.sgd(0.1), ...options });

  it('resume, unless they have changed places', async () => {
    const [first, second, checkpoint] = [build(), build(), inMemory()];
    const values = ({ variables }) => variables.map((variable) => variable.arraySync());
    await crash(first, run({ checkpoint }));
    const copy = Object.assign(inMemory(), { secret: checkpoint.secret });
    await expect(train(build(true), run({ checkpoint }))).rejects.toThrow(/model's variables/);
    await train(first, run({ checkpoint: copy }));
    await train(second, run({ checkpoint }));
    expect(values(second)).toEqual(values(first));
  });
});

it('a checkpoint that holds no names resumes in a later build, if a first one wrote it', async () => {
  const build = () => chain({ names: ['early', 'late', 'between'] });
  const [first, options] = [build(), { plugins: correlated, checkpoint: inMemory() }];
  const expected = await unbroken(first, { plugins: correlated });
  await crash(first, options);
  const saved = await decodeCheckpoint(options.checkpoint.secret, '');
  options.checkpoint.secret = await encodeCheckpoint({ ...saved, naming: undefined });
  const second = build();
  await train(second, options);
  expect(weightsOf(second)).toEqual(expected);
});

describe('a model that has really changed is refused', () => {
  const frozen = () => {
    const model = chain();
    model.layers[0].trainable = false;
    return model;
  };
  it.each([
    ['width', chain, () => chain({ units: 6 }), /model's variables/],
    ['activation', chain, () => chain({ activation: 'relu' }), /model's layers/],
    ['frozen layers', chain, frozen, /model's variables/],
    ['connections', graph, () => graph(1), /connections/],
  ])('in its %s', async (_name, before, after, message) => {
    const checkpoint = inMemory();
    await crash(before(), { checkpoint, crashAt: 1 });
    await expect(train(after(), { checkpoint })).rejects.toThrow(message);
  });

  it('in the layers that a plugin names', async () => {
    const checkpoint = inMemory();
    const also = (i) => (model) => [biasOnly({ also: [model.layers[i].name] })];
    await crash(chain(), { checkpoint, plugins: also(0) });
    await expect(train(chain(), { checkpoint, plugins: also(2) })).rejects.toThrow(/plugins/);
  });
});
