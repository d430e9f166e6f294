// privateSearch as people use it: around fitPrivate, with the winner saved afterwards.
import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createPanel } from '@privgrad/forecasting';
import { fixModel } from '@privgrad/gradients';
import { perUser } from '@privgrad/samplers';
import { privateSearch } from '@privgrad/tuning';
import * as tf from '@tensorflow/tfjs';
import {
  createLedger,
  fitForecaster,
  fitPrivate,
  loadModel,
  openLedger,
  saveModel,
} from 'privgrad';
import { afterAll, describe, expect, it, vi } from 'vitest';

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));
const newFolder = () => mkdtempSync(join(root, 'model-'));
const read = (folder, name) => readFileSync(join(folder, name), 'utf8');

function compiled(model, optimizer = 'sgd') {
  model.compile({ optimizer, loss: 'meanSquaredError' });
  return model;
}
const linear = (optimizer) =>
  compiled(tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [2] })] }), optimizer);

function fit(model, budget, more) {
  const rows = ({ shape }) => tf.ones([20, ...shape.slice(1)]);
  const options = { steps: 1, batchSize: 10, onWarning() {}, ...budget, ...more };
  return fitPrivate(model, model.inputs.map(rows), model.outputs.map(rows), options);
}

/** A search of several trials, of which the one at `winner` scores best. */
async function search({ build = linear, winner = 0, more, ...options } = {}) {
  let count = 0;
  const best = await privateSearch({
    ...{ ledger: createLedger(), epsilon: 4, delta: 1e-6, candidates: ['only'] },
    ...{ meanTrials: 4, repeats: 'geometric' },
    async trial(_, budget) {
      const model = build();
      const report = await fit(model, budget, more);
      return { score: -Math.abs(count++ - winner), value: { model, report } };
    },
    ...options,
  });
  return { ...best, count };
}
/** With this seed there are three trials. */
const seed = 2;

describe('the winner’s names', () => {
  const base = tf.layers.dense({ units: 2, trainable: false });
  base.apply(tf.input({ shape: [2] }));
  const BUILDS = {
    sequential: linear,
    'nested and recurrent'() {
      const input = tf.input({ shape: [3, 2] });
      const inner = tf.sequential({
        layers: [
          tf.layers.bidirectional({ layer: tf.layers.gru({ units: 2 }), inputShape: [3, 2] }),
          tf.layers.dense({ units: 2, name: 'mine' }),
        ],
      });
      const outputs = [1, 2].map((units) => tf.layers.dense({ units }).apply(inner.apply(input)));
      return compiled(tf.model({ inputs: input, outputs }));
    },
    'repaired, with an optimizer that keeps state'() {
      const layers = [
        tf.layers.dense({ units: 2, inputShape: [2], name: 'dense64' }),
        tf.layers.batchNormalization(),
        tf.layers.dense({ units: 1, name: 'dense1' }),
      ];
      return compiled(fixModel(tf.sequential({ layers })), 'adam');
    },
    'on a shared frozen layer'() {
      const input = tf.input({ shape: [2] });
      const outputs = tf.layers.dense({ units: 1 }).apply(base.apply(input));
      return compiled(tf.model({ inputs: input, outputs }));
    },
  };

  it.each(Object.entries(BUILDS))('do not tell which trial it was: %s', async (_, build) => {
    const seen = [];
    for (const winner of [0, 2]) {
      const { value, report, count } = await search({ build, winner, seed });
      const { model } = value;
      expect(count).toBe(3);
      const [folder, summary] = [newFolder(), []];
      await saveModel(folder, model, report);
      model.summary(undefined, undefined, (line) => summary.push(line));
      const weights = model.weights.map(({ name, originalName }) => [name, originalName]);
      const own = summary.map((line) => line.replace(/\[\d+\]/g, ''));
      const slots = (await model.optimizer.getWeights()).map(({ name }) => name);
      seen.push([
        read(folder, 'model.json'),
        model.toJSON(),
        own,
        weights,
        model.outputNames,
        slots,
      ]);

      const x = tf.ones([1, ...model.inputs[0].shape.slice(1)]);
      const predictions = (m) => [m.predict(x)].flat().map((output) => output.arraySync());
      expect(predictions(await loadModel(folder))).toEqual(predictions(model));
    }
    expect(seen[1]).toEqual(seen[0]);
  });

  it('are left alone where the user chose them', async () => {
    const { value } = await search({
      build: BUILDS['repaired, with an optimizer that keeps state'],
    });
    const names = value.model.layers.map(({ name }) => name);
    expect([names.at(-3), names.at(-1)]).toEqual(['dense64', 'dense1']);
  });

  it('do not tell the number of trials through a model that is trained afterwards', async () => {
    const saved = [];
    for (const meanTrials of [1.01, 6]) {
      await search({ meanTrials, seed });
      const [model, folder] = [linear(), newFolder()];
      await saveModel(folder, model, await fit(model, { epsilon: 1, delta: 1e-6 }));
      saved.push(read(folder, 'model.json'));
    }
    expect(saved[1]).toBe(saved[0]);
  });
});

describe('trials that depend on each other', () => {
  const [shared, adam] = [linear(), tf.train.adam()];
  const head = () => compiled(tf.sequential({ layers: [shared, tf.layers.dense({ units: 1 })] }));

  it.each([
    [/cannot share a model/, { build: () => shared }],
    [/cannot share a model/, { build: head }],
    [/cannot share an optimizer/, { build: () => linear(adam) }],
    [/cannot keep checkpoints/, { more: { checkpoint: newFolder() } }],
    [
      /A trial protects/,
      {
        more: {
          batchSize: undefined,
          plugins: [perUser({ users: [...'abcdeabcdeabcdeabcde'], batchSize: 2 })],
        },
      },
    ],
  ])('are refused with nothing spent, even if there is one trial: %s', async (message, options) => {
    const ledger = createLedger();
    await expect(search({ ...options, ledger, meanTrials: 1.0001 })).rejects.toThrow(message);
    expect(ledger.commitments()).toEqual([]);
  });

  it('are refused when an optimizer that shows no age is used again', async () => {
    const [optimizer, ledger] = [tf.train.rmsprop(0.1), createLedger()];
    const searching = search({ build: () => linear(optimizer), ledger, seed });
    await expect(searching).rejects.toThrow(/cannot share an optimizer/);
    expect(ledger.commitments()).toHaveLength(1);
  });

  it.each([
    [/fixed seed was used\./, { more: { seed: 1 } }],
    [/non-private logs/, { more: { nonPrivateLogs: true } }],
    [/fixed seed was used for the search/, { seed }],
  ])('are stated, now and in later reports: %s', async (words, options) => {
    const ledger = createLedger();
    expect((await search({ ...options, ledger })).report.statement).toMatch(words);
    expect((await fit(linear(), { ledger, epsilon: 6, delta: 1e-5 })).statement).toMatch(words);
  });
});

it('a shared frozen layer leaves no mark that tells one trial from several', async () => {
  const frozen = tf.layers.dense({ units: 2, inputShape: [2], trainable: false });
  frozen.apply(tf.input({ shape: [2] }));
  const build = () => compiled(tf.sequential({ layers: [frozen, tf.layers.dense({ units: 1 })] }));
  const { report, count } = await search({ build, seed });
  expect([count, report.caveats]).toEqual([3, [expect.stringMatching(/seed/)]]);
});

it('a trial cannot write on the search’s own ledger, which would count the trials', async () => {
  const folder = newFolder();
  const ledger = openLedger(folder);
  const options = { ledger, more: { ledger: openLedger(folder), epsilon: 9, delta: 1e-5 } };
  await expect(search(options)).rejects.toThrow(/use the ledger of its budget/);
  expect(ledger.commitments()).toEqual([]);
  await fit(linear(), options.more);
});

it('a candidate that is refused loses its trial, and the search goes on', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  const trial = async (batchSize, budget) => ({
    score: batchSize,
    value: await fit(linear(), budget, { batchSize }),
  });
  expect((await search({ candidates: [10, 99], trial, meanTrials: 12, seed })).candidate).toBe(10);
  expect(warn).toHaveBeenCalledWith(expect.stringMatching(/refused.*batchSize is 99/));
  warn.mockRestore();
  const ledger = createLedger();
  await expect(search({ candidates: [99], trial, ledger })).rejects.toThrow(/batchSize is 99/);
  expect(ledger.commitments()).toEqual([]);
});

describe('the report', () => {
  it('of the search is the one to save, and a trial’s own disowns its ε', async () => {
    const { value, report } = await search();
    const [right, wrong] = [newFolder(), newFolder()];
    await saveModel(right, value.model, report);
    await saveModel(wrong, value.model, value.report);
    const sha256 = createHash('sha256')
      .update(readFileSync(join(right, 'weights.bin')))
      .digest('hex');
    const saved = JSON.parse(read(right, 'privacy.json'));
    expect(saved).toMatchObject({ epsilon: 4, delta: 1e-6, caveats: [], model: { sha256 } });
    expect(saved.entries.map(({ label }) => label)).toEqual(['hyper-parameter search']);
    expect(saved.statement).toMatch(/^This model is \(ε = 4, δ = 1e-6\)/);
    expect(JSON.parse(read(wrong, 'privacy.json'))).toMatchObject({
      epsilon: 'Infinity',
      statement: expect.stringMatching(
        /^This is one trial of a search, and its own ε does not hold/,
      ),
    });
  });

  it('covers the ledger’s other entries, and a cap has room for searches and runs in any order', async () => {
    const ledger = createLedger({ budget: { epsilon: 8, delta: 1e-5 } });
    await search({ ledger, epsilon: 2 });
    const between = await fit(linear(), { ledger, delta: 1e-5, share: 0.2 });
    const { report, epsilon } = await search({ ledger, epsilon: 2 });
    expect([epsilon, report.delta]).toEqual([2, 1e-5]);
    expect(report.epsilon).toBeGreaterThan(between.epsilon + 1.9);
    expect(report.epsilon).toBeLessThanOrEqual(8);
  });

  it('inside a winning forecaster disowns its ε too', async () => {
    const panel = createPanel([[1, 2, 3, 4, 5, 6]]);
    const { value } = await search({
      adjacency: 'replace-one',
      unit: 'all the values of any one series',
      meanTrials: 1.01,
      trial: async (_, budget) => ({
        score: 0,
        value: await fitForecaster(panel, {
          ...budget,
          horizon: 1,
          unit: 'series',
          steps: 1,
          onWarning() {},
        }),
      }),
    });
    expect(value.toJSON().report.epsilon).toBe('Infinity');
  });

  it('of a model still counts its training after a call that was refused', async () => {
    const model = linear();
    await fit(model, { epsilon: 3, delta: 1e-6 });
    await expect(search({ build: () => model })).rejects.toThrow(/cannot share/);
    const refused = { ledger: createLedger(), epsilon: 1, delta: 1e-6, batchSize: 99 };
    await expect(fit(model, refused)).rejects.toThrow(/batchSize/);
    expect((await fit(model, { epsilon: 1, delta: 1e-6 })).epsilon).toBeGreaterThan(3);
  });

  it('of further training on the winner includes the search', async () => {
    const { value } = await search();
    const { epsilon, caveats } = await fit(value.model, { epsilon: 1, delta: 1e-5 });
    expect(epsilon).toBeGreaterThan(4.5);
    expect(caveats).toEqual([]);
  });
});
