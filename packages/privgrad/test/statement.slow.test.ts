import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { flatClip } from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { createPanel, privateContext } from '@privgrad/forecasting';
import { correlatedNoise } from '@privgrad/matrix-mf';
import { noiseOnPlateau, privateChoice } from '@privgrad/optimizers';
import { fixedSize, perUser, poisson, shuffle, truncatedPoisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { createLedger, fitForecaster, fitPrivate, privacyReportHtml, saveModel } from '../src';

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));

function linear() {
  const model = tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [2] })] });
  model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
  return model;
}
const fit = (options, model = linear()) =>
  fitPrivate(model, tf.ones([40, 2]), tf.ones([40]), {
    ...{ noiseMultiplier: 5, delta: 1e-5, steps: 2, onWarning() {} },
    ...options,
  });
const headlineOf = ({ statement }) => statement.split('\n')[0];
const secretCount = () => poisson({ rate: 0.25, batchSize: 10 });
const users = Array.from({ length: 40 }, (_, row) => `user ${row % 10}`);

describe('where the number of rows is public', () => {
  const readsCount = { name: 'readsCount', setup: ({ dataSize }) => ({ notes: [`${dataSize}`] }) };

  it.each([
    ['batchSize', { batchSize: 10 }],
    ['truncatedPoisson', { plugins: [truncatedPoisson({ batchSize: 10 })] }],
    ['shuffle', { plugins: [shuffle({ batchSize: 10 })] }],
    ['fixedSize', { plugins: [fixedSize({ batchSize: 10 })] }],
    ['a fixed rate beside correlatedNoise', { plugins: [secretCount(), correlatedNoise()] }],
    ['a fixed rate beside any plugin that reads it', { plugins: [secretCount(), readsCount] }],
  ])('the statement does not claim to hide that a row is there: %s', async (_, options) => {
    const report = await fit(options);
    expect(report.countIsPublic).toBe(true);
    expect(headlineOf(report)).toMatch(
      /hides what an example holds, and not that it is in the data/,
    );
    expect(headlineOf(report)).not.toMatch(/adding or removing/);
  });

  it('a fixed rate hides it, unless an earlier release on the ledger gave the count away', async () => {
    const ledger = createLedger();
    const hidden = await fit({ ledger, plugins: [secretCount()] });
    expect(headlineOf(hidden)).toMatch(/adding or removing any one example/);
    expect(hidden.statement).not.toMatch(/number of examples/);
    await fit({ ledger, batchSize: 10 });
    expect(headlineOf(await fit({ ledger, plugins: [secretCount()] }))).toMatch(/is public/);
  });
});

describe('a statement per person', () => {
  it('speaks of people, and not of their several rows as a weakness', async () => {
    const { statement } = await fit({ plugins: [perUser({ users, batchSize: 2 })] });
    expect(statement).toMatch(/number of people is public.* not that the person is in the data/);
    expect(statement).not.toMatch(/several|protected less|an example/);
    expect((await fit({ batchSize: 10 })).statement).toMatch(/several examples is protected less/);
  });

  it('comes with a warning if two ids look like one person’s', async () => {
    const warnings = [];
    for (const last of ['user 9', ' User 9', 'ｕｓｅｒ 9']) {
      const plugins = [perUser({ users: users.with(39, last), batchSize: 2 })];
      await fit({ plugins, onWarning: (message) => warnings.push([last, message]) });
    }
    const alike = expect.stringMatching(/rows 9 and 39 .* differ only in/);
    expect(warnings).toEqual([
      [' User 9', alike],
      ['ｕｓｅｒ 9', alike],
    ]);
  });
});

it('repeats that an earlier one-off release was seeded, and calls it by its name', async () => {
  const ledger = createLedger();
  privateChoice([1, 2], { epsilon: 0.1, ledger, seed: 1 });
  const { statement, caveats } = await fit({ ledger, batchSize: 10 });
  expect(caveats).toEqual([expect.stringMatching(/privateChoice used a fixed seed/)]);
  expect(statement).toMatch(/other entries: Choosing among candidates/);
});

it.each(['adam', 'adamax', 'rmsprop', 'adagrad', 'adadelta', 'momentum'])(
  'nothing of another model’s gradients reaches the weights through %s',
  async (kind) => {
    const trained = [];
    for (const target of [1, -100]) {
      const optimizer = kind === 'momentum' ? tf.train.momentum(0.1, 0.9) : tf.train[kind](0.1);
      const [baseline, early] = [linear(), linear()];
      baseline.compile({ optimizer, loss: 'meanSquaredError' });
      await baseline.fit(tf.ones([4, 2]), tf.fill([4, 1], target), { verbose: 0 });
      const [model, onWarning] = [target > 0 ? linear() : early, vi.fn()];
      model.setWeights(model.getWeights().map((weight) => tf.zerosLike(weight)));
      await fit({ batchSize: 10, seed: 1, optimizer, onWarning }, model);
      await fit({ batchSize: 10, seed: 1, optimizer, onWarning }, model);
      expect(onWarning.mock.calls).toEqual([[expect.stringMatching(/state was cleared/)]]);
      trained.push(model.getWeights().map((weight) => weight.arraySync()));
    }
    expect(trained[1]).toEqual(trained[0]);
  },
);

it('a resumed run keeps its caveats, whatever options it resumes with', async () => {
  const options = { batchSize: 10, checkpoint: mkdtempSync(join(root, 'run-')) };
  await fit({ ...options, nonPrivateLogs: true, caveats: ['Mine.'] });
  expect((await fit(options)).caveats).toEqual([
    expect.stringMatching(/non-private logs/),
    'Mine.',
  ]);
});

it('a caveat that a resumed run gains is stored before its first step', async () => {
  const options = { batchSize: 10, checkpoint: mkdtempSync(join(root, 'run-')) };
  await fit({ ...options, signal: AbortSignal.abort() });
  const callbacks = { onBatchEnd: () => Promise.reject(new Error('stop')) };
  await expect(fit({ ...options, nonPrivateLogs: true, callbacks })).rejects.toThrow('stop');
  expect((await fit(options)).caveats).toEqual([expect.stringMatching(/non-private logs/)]);
});

describe('a run with a checkpoint and a share of a cap', () => {
  const optionsOn = (ledger) => ({
    ...{ ledger, share: 0.5, noiseMultiplier: undefined, batchSize: 10 },
    checkpoint: mkdtempSync(join(root, 'run-')),
  });
  const capped = () => createLedger({ budget: { epsilon: 2, delta: 1e-5 } });

  it('logs the ledger as it stands when it resumes', async () => {
    const ledger = capped();
    const [options, logged] = [optionsOn(ledger), []];
    await fit({ ...options, signal: AbortSignal.abort() });
    await fit(optionsOn(ledger));
    const report = await fit({
      ...options,
      callbacks: { onBatchEnd: (_, logs) => logged.push(logs.epsilon) },
    });
    expect(logged.at(-1)).toBe(report.epsilon);
  });

  it('plans anew after it has lost a race', async () => {
    const ledger = capped();
    const rivals = [{ adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier: 4 } }];
    const verify = () =>
      rivals.splice(0).forEach((mechanism) => ledger.spend({ label: 'rival', mechanism }));
    const options = {
      ...optionsOn(ledger),
      plugins: [{ name: 'slow', setup: () => ({ verify }) }],
    };
    await expect(fit(options)).rejects.toThrow(/Run it again/);
    const spent = ledger.epsilon(1e-5);
    expect((await fit(options)).epsilon).toBeCloseTo((spent + 2) / 2, 1.5);
  });
});

it('of two runs that start in one checkpoint folder, the second is refused and the first keeps it', async () => {
  const [ledger, checkpoint] = [createLedger(), mkdtempSync(join(root, 'run-'))];
  const options = { batchSize: 10, ledger, checkpoint };
  const both = await Promise.allSettled([fit(options), fit(options)]);
  expect(both.flatMap(({ reason }) => reason?.message ?? [])).toEqual([
    expect.stringMatching(/another run/),
  ]);
  expect((await fit(options)).status).toBe('completed');
  expect(ledger.commitments()).toHaveLength(1);
});

it('noise that adapts is stored before a step uses it, so a replay cannot choose otherwise', async () => {
  const events = [];
  const checkpoint = {
    name: 'spy',
    load: async () => undefined,
    save: async ({ report }) => void events.push(`saved ${report.steps}`),
  };
  const scoreOnPublicData = (epoch) => (events.push(`scored ${epoch}`), 0);
  const plugins = [noiseOnPlateau({ scoreOnPublicData })];
  await fit({ batchSize: 20, steps: 3, epsilon: 8, plugins, checkpoint });
  expect(events.slice(0, 3)).toEqual(['saved 0', 'scored 0', 'saved 2']);
});

it('weights that a checkpoint restores keep the seed of the stage before them', async () => {
  const checkpoint = mkdtempSync(join(root, 'run-'));
  for (const seed of [1, undefined]) {
    const model = linear();
    await fit({ batchSize: 10, seed }, model);
    const { caveats } = await fit({ batchSize: 10, checkpoint }, model);
    expect(caveats).toEqual([expect.stringMatching(/fixed seed/)]);
  }
});

it('a checkpoint takes away a page about its earlier weights', async () => {
  const options = { batchSize: 10, checkpoint: mkdtempSync(join(root, 'run-')) };
  const page = join(options.checkpoint, 'public', 'report.html');
  writeFileSync(page, privacyReportHtml(await fit({ ...options, signal: AbortSignal.abort() })));
  await fit(options);
  expect(existsSync(page)).toBe(false);
});

it('joining a capped model with another does not get round its cap', async () => {
  const [a, b] = [linear(), linear()];
  await fit({ batchSize: 10, ledger: createLedger({ budget: { epsilon: 1, delta: 1e-5 } }) }, a);
  await fit({ batchSize: 10 }, b);
  const input = tf.input({ shape: [2] });
  const both = tf.model({
    inputs: input,
    outputs: tf.layers.add().apply([a.apply(input), b.apply(input)]),
  });
  both.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
  await expect(fit({ batchSize: 10 }, both)).rejects.toThrow(/Pass the ledger/);
});

it('validation data that cannot be scored costs nothing', async () => {
  const [ledger, row] = [createLedger(), (...shape) => [{ shape, dtype: 'float32' }]];
  const read = () => Promise.reject(new Error('unreadable'));
  const validationData = { size: 1, inputs: row(2), targets: row(1), read };
  await expect(fit({ batchSize: 10, ledger, validationData })).rejects.toThrow('unreadable');
  expect(ledger.commitments()).toEqual([]);
});

it('a private context and a forecaster on one ledger repeat each other’s limits', async () => {
  const [ledger, panel] = [createLedger(), createPanel([[1, 2, 3, 4, 5, 6]])];
  const shared = { ledger, unit: 'event', delta: 1e-5 };
  const options = { ...shared, horizon: 1, steps: 1, noiseMultiplier: 9, onWarning() {} };
  await fitForecaster(panel, { ...options, seed: 1 });
  const context = privateContext(panel, { ...shared, steps: 2, maxChange: 3, epsilon: 1 });
  expect(context.statement).toMatch(/fixed seed/);
  expect((await fitForecaster(panel, options)).report.caveats.join()).toMatch(
    /changes of at most 3/,
  );
});

describe('a saved report', () => {
  async function saved(model, report) {
    const folder = mkdtempSync(join(root, 'model-'));
    await saveModel(folder, model, report);
    const weights = readFileSync(join(folder, 'weights.bin'));
    return {
      json: JSON.parse(readFileSync(join(folder, 'privacy.json'), 'utf8')),
      sha256: createHash('sha256').update(weights).digest('hex'),
    };
  }

  it('names its weights, its subject, the day and the version', async () => {
    const [model, subject] = [linear(), { target: 'stay', dataset: 'Admissions' }];
    const report = await fit({ batchSize: 10, subject }, model);
    const { json, sha256 } = await saved(model, report);
    expect(json).toEqual(JSON.parse(JSON.stringify(report)));
    expect(json).toMatchObject({ subject, model: { file: 'weights.bin', sha256 } });
    expect(json.date).toMatch(/^\d{4}-\d\d-\d\d$/);
    expect(json.software).toMatch(/privgrad.* \d+\.\d+\.\d+/);
    expect(json.entries[0].name).toMatch(/"stay"/);
    expect((await saved(model, json)).json).toEqual(json);
  });

  it('takes away the page about the weights that it replaces, and no other', async () => {
    const [model, folder] = [linear(), mkdtempSync(join(root, 'model-'))];
    const page = join(folder, 'report.html');
    const remains = async (pageFor) => {
      const report = await fit({ batchSize: 10 }, model);
      if (pageFor) writeFileSync(page, pageFor(report));
      await saveModel(folder, model, report);
      return existsSync(page);
    };
    const pages = [privacyReportHtml, privacyReportHtml, undefined, () => 'My own notes'];
    const kept = [];
    for (const pageFor of pages) kept.push(await remains(pageFor));
    expect(kept).toEqual([true, true, false, true]);
  });

  it('comes with a warning if it is put beside a checkpoint’s key', async () => {
    const [model, checkpoint] = [linear(), mkdtempSync(join(root, 'run-'))];
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    await saveModel(checkpoint, model, await fit({ batchSize: 10, checkpoint }, model));
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/also holds a checkpoint/));
    warn.mockRestore();
  });

  it('says so if it was taken in the middle of the run', async () => {
    const model = linear();
    const plugins = [secretCount(), flatClip()];
    const trainer = createTrainer({
      model,
      plugins,
      budget: { epsilon: 8, delta: 1e-5 },
      steps: 2,
    });
    const run = await trainer.start(tf.ones([40, 2]), tf.ones([40]));
    await run.step();
    const early = run.report();
    await run.step();
    expect((await saved(model, early)).json.caveats).toEqual([
      expect.stringMatching(/were changed/),
    ]);
  });

  it('says so if the model was trained further, or is another', async () => {
    const model = linear();
    const early = await fit({ batchSize: 10 }, model);
    await fit({ batchSize: 10 }, model);
    const { json, sha256 } = await saved(model, early);
    expect(json.model.sha256).toBe(sha256);
    expect(json.caveats).toEqual([expect.stringMatching(/weights were changed after this report/)]);
    expect(json.statement).toContain(json.caveats[0]);
  });
});
