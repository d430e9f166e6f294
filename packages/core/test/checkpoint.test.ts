import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { epsilonFor } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { createLedger, createTrainer } from '../src';
import { digest } from '../src/checkpoint/binary';
import { folderCheckpoints, loadModel, openLedger } from '../src/node';
import { standInData, standInModel } from '../src/testing/stand-ins';
import { plugin, scripted, standInClip, standInSampler } from './helpers';

vi.mock('node:fs', { spy: true });

const root = fs.mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => fs.rmSync(root, { recursive: true }));
const newFolder = () => fs.mkdtempSync(join(root, 'run-'));
const secretOf = (folder) => join(folder, 'secret', 'checkpoint.bin');
const X = [
  [1, 2],
  [3, -4],
];
const delta = 1e-5;
const after = (steps) => epsilonFor({ noiseMultiplier: 1, samplingRate: 0.1, steps, delta });

/** Trains as a new process would: with new variables, optimizer and ledger. */
async function train(folder, { x = X, stopAt, crashAt, callbacks, fit, ...options } = {}) {
  const w = tf.variable(tf.zeros([2]), true, 'w');
  const controller = new AbortController();
  const onBatchEnd = (_, { step }) => {
    if (step === crashAt) throw new Error('crash');
    if (step === stopAt) controller.abort();
  };
  try {
    const report = await createTrainer({
      model: { variables: [w], losses: ({ inputs }) => inputs[0].sub(w).square().sum(1) },
      optimizer: tf.train.momentum(0.1, 0.9),
      plugins: [scripted([[0], [0, 1]]), standInClip],
      budget: { delta },
      noiseMultiplier: 1,
      steps: 8,
      seed: 1,
      ...options,
    }).fit(x, undefined, {
      checkpoint: folder && folderCheckpoints(folder),
      signal: controller.signal,
      callbacks: callbacks ?? { onBatchEnd },
      ...fit,
    });
    return { ...report, w: w.arraySync() };
  } finally {
    w.dispose();
  }
}

describe('resuming', () => {
  it('keeps the chunks that it had, even if the estimate of memory has changed', async () => {
    const [folder, sizes] = [newFolder(), []];
    const options = (bytesPerRow) => {
      const setup = (context) => ({ clip: { ...standInClip.setup(context).clip, bytesPerRow } });
      const measure = { sums: () => [], measure: (chunk) => (sizes.push(chunk.rows), {}) };
      return {
        plugins: [scripted([[0, 1]]), { ...standInClip, setup }, plugin('sizes', { measure })],
      };
    };
    await train(folder, { ...options(2 ** 30), stopAt: 2 });
    await train(folder, options(1));
    expect(sizes).toEqual(Array(16).fill(1));
  });

  it('continues the ledger, the schedule and the noise', async () => {
    const noiseSchedule = { factor: (step) => (step < 150 ? 2 : 1) };
    const options = {
      steps: 200,
      plugins: [scripted([[0]]), standInClip, plugin('s', { noiseSchedule })],
    };
    const folder = newFolder();
    expect(await train(folder, { ...options, stopAt: 100 })).toMatchObject({
      steps: 100,
      status: 'aborted',
    });
    const resumed = await train(folder, options);
    expect(resumed).toEqual(await train(undefined, options));
    const segments = [
      { noiseMultiplier: 2, samplingRate: 0.1, steps: 150 },
      { noiseMultiplier: 1, samplingRate: 0.1, steps: 50 },
    ];
    expect(resumed.epsilon).toBe(epsilonFor({ segments, delta }));
  });

  it.each(['sgd', 'adam', 'adamax', 'adagrad', 'adadelta', 'rmsprop'])(
    'restores %s exactly',
    async (name) => {
      const folder = newFolder();
      const optimizer = () => ({ optimizer: tf.train[name](0.1) });
      await train(folder, { ...optimizer(), stopAt: 5 });
      expect((await train(folder, optimizer())).w).toEqual((await train(undefined, optimizer())).w);
    },
  );

  it('replays the steps after a crash with the same releases, also with no seed', async () => {
    const seen = [];
    const observe = ({ means }, { index }) =>
      seen.push([index, means.gradient.tensors.w.arraySync()]);
    const plugins = [standInSampler, standInClip, plugin('spy', { postprocess: { observe } })];
    const [folder, options] = [
      newFolder(),
      { plugins, seed: undefined, fit: { checkpointSteps: 4 } },
    ];
    await expect(train(folder, { ...options, crashAt: 6 })).rejects.toThrow('crash');
    const before = seen.splice(0);
    expect((await train(folder, options)).statement).not.toContain('fixed seed');
    expect(seen.slice(0, 2)).toEqual(before.slice(4));
  });

  it('a finished run gives its result again, and spends nothing', async () => {
    const [folder, ledger] = [newFolder(), createLedger()];
    const first = await train(folder, { ledger, seed: undefined });
    expect(await train(folder, { ledger, seed: undefined })).toEqual(first);
  });

  it('remembers what the ledger held, once', async () => {
    const count = {
      label: 'count',
      mechanism: { adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier: 4 } },
    };
    const options = (spend) => {
      const ledger = createLedger();
      if (spend) ledger.spend(count);
      return { ledger, budget: { epsilon: 2, delta }, noiseMultiplier: undefined };
    };
    const whole = await train(undefined, options(true));
    for (const spendsAgain of [false, true]) {
      const folder = newFolder();
      await train(folder, { ...options(true), stopAt: 3 });
      expect(await train(folder, options(spendsAgain))).toEqual(whole);
    }
  });

  it('keeps its reservation on a shared ledger, and spends it once', async () => {
    const [folder, book] = [newFolder(), newFolder()];
    await expect(train(folder, { ledger: openLedger(book), crashAt: 3 })).rejects.toThrow('crash');
    expect(openLedger(book).epsilon(delta)).toBe(after(8));
    await train(folder, { ledger: openLedger(book) });
    expect(openLedger(book).epsilon(delta)).toBe(after(8));
  });

  it('never lowers what a crashed run has spent', async () => {
    for (const ledger of [createLedger(), undefined]) {
      const folder = newFolder();
      await expect(train(folder, { ledger, crashAt: 6 })).rejects.toThrow('crash');
      expect(await train(folder, { ledger, stopAt: 1 })).toMatchObject({
        steps: 1,
        epsilon: after(8),
      });
    }
  });

  it('does not charge again for another run that has ended meanwhile', async () => {
    const [folder, ledger] = [newFolder(), createLedger()];
    const event = { kind: 'gaussian', noiseMultiplier: 4 };
    const other = ledger.reserve({ label: 'other', mechanism: { adjacency: 'add-remove', event } });
    await train(folder, { ledger, stopAt: 3 });
    other.close();
    expect((await train(folder, { ledger })).epsilon).toBe(after(8));
  });

  it('follows Ctrl-C', async () => {
    const [folder, listeners] = [newFolder(), process.listeners('SIGINT')];
    const onBatchEnd = (step) => step === 2 && process.listeners('SIGINT').at(-1)();
    expect(await train(folder, { callbacks: { onBatchEnd } })).toMatchObject({
      status: 'aborted',
      steps: 3,
    });
    expect(process.listeners('SIGINT')).toEqual(listeners);
    const first = vi.fn();
    await train(folder, { callbacks: { onBatchBegin: first } });
    expect(first.mock.calls[0]).toEqual([3]);
  });

  it('opens a checkpoint of format 1', async () => {
    const folder = newFolder();
    fs.mkdirSync(join(folder, 'secret'));
    fs.copyFileSync(new URL('fixtures/checkpoint-1.bin', import.meta.url), secretOf(folder));
    const first = vi.fn();
    const { w, epsilon } = await train(folder, { callbacks: { onBatchBegin: first } });
    expect([first.mock.calls[0], w, epsilon]).toEqual([[3], (await train()).w, after(8)]);
  });
});

describe('a checkpoint is refused, and left as it is', () => {
  async function expectRefused(spoil, options, message) {
    const folder = newFolder();
    await train(folder, { stopAt: 3 });
    fs.writeFileSync(secretOf(folder), await spoil(fs.readFileSync(secretOf(folder))));
    const before = fs.readFileSync(secretOf(folder));
    await expect(train(folder, options)).rejects.toThrow(message);
    expect(fs.readFileSync(secretOf(folder))).toEqual(before);
  }

  it.each([
    ['the data', { x: [X[0], [3, -4.001]] }],
    ['the data', { x: X.toReversed() }],
    ['the data', { fit: { sampleWeight: [1, 2] } }],
    ['the optimizer', { optimizer: tf.train.momentum(0.2, 0.9) }],
    ['the budget or the noise', { noiseMultiplier: 2 }],
    ['the length of the run', { steps: 9 }],
    ['the chunk size', { chunkSize: 1 }],
    ['the plugins', { plugins: [scripted([[0]]), { ...standInClip, settings: { clipNorm: 2 } }] }],
    [
      'another mechanism',
      { plugins: [scripted([[0]], { law: { kind: 'poisson', rate: 0.2 } }), standInClip] },
    ],
  ])('after a change of %s', (what, options) => expectRefused((bytes) => bytes, options, what));

  it.each([
    ['empty', () => ''],
    ['cut short', (bytes) => bytes.subarray(0, -5)],
    ['one bit off', (bytes) => bytes.map((byte, i) => (i === 300 ? byte ^ 1 : byte))],
  ])('if it is %s', (_name, spoil) => expectRefused(spoil, {}, /is damaged/));

  it('if it is newer', () => {
    const newer = async (bytes) => {
      bytes.writeUInt32LE(2, bytes.indexOf('\n') + 1);
      bytes.set(await digest(bytes.subarray(0, -32)), bytes.length - 32);
      return bytes;
    };
    return expectRefused(newer, {}, /newer privgrad/);
  });
});

describe('a checkpoint', () => {
  it('has a standard model and its report apart from what only its owner can read', async () => {
    const [folder, model] = [newFolder(), standInModel()];
    model.compile({ optimizer: 'adam', loss: 'categoricalCrossentropy' });
    const settings = {
      plugins: [standInSampler, standInClip],
      budget: { epsilon: 1, delta },
      steps: 2,
    };
    const report = await createTrainer({ model, ...settings }).fit(...standInData(), {
      checkpoint: folderCheckpoints(folder),
    });
    const published = join(folder, 'public');
    expect(fs.readdirSync(published)).toEqual(['model.json', 'privacy.json', 'weights.bin']);
    const values = (m) => m.getWeights().map((w) => w.arraySync());
    expect(values(await loadModel(published))).toEqual(values(model));
    expect(fs.statSync(join(published, 'weights.bin')).size).toBe(4 * model.countParams());
    expect(fs.readFileSync(join(published, 'privacy.json'), 'utf8')).toBe(
      JSON.stringify(report, null, 2),
    );
    expect(fs.statSync(secretOf(folder)).mode & 0o077).toBe(0);
    expect(fs.statSync(join(folder, 'secret')).mode & 0o077).toBe(0);
  });

  it('of a run that was stopped on its results publishes the whole plan’s ε', async () => {
    const [folder, model] = [newFolder(), standInModel()];
    model.compile({ optimizer: 'sgd', loss: 'categoricalCrossentropy' });
    const settings = {
      plugins: [scripted([[0]]), standInClip],
      budget: { delta },
      noiseMultiplier: 1,
    };
    const data = standInData();
    await createTrainer({ model, ...settings, steps: 40, nonPrivateLogs: true }).fit(...data, {
      checkpoint: folderCheckpoints(folder),
      validationData: data,
      callbacks: tf.callbacks.earlyStopping({ minDelta: 100 }),
    });
    const published = JSON.parse(fs.readFileSync(join(folder, 'public', 'privacy.json'), 'utf8'));
    expect(published).toMatchObject({ status: 'stopped', steps: 2, epsilon: after(40) });
  });

  it.each([1, 2, 3, 4])(
    'stays whole if the disk fills during file %i of the next',
    async (failing) => {
      const folder = newFolder();
      await train(folder, { stopAt: 3 });
      const contents = () =>
        fs
          .readdirSync(folder, { recursive: true })
          .filter((name) => name.includes('.'))
          .map((name) => [name, fs.readFileSync(join(folder, name))]);
      const before = contents();
      let calls = 0;
      vi.mocked(fs.writeFileSync).mockImplementation((file, data) => {
        fs.writeSync(file, Buffer.from(data).subarray(0, ++calls === failing ? 3 : undefined));
        if (calls === failing) throw new Error('ENOSPC: no space left on device');
      });
      await expect(train(folder)).rejects.toThrow(/no space left.*The last one is whole/);
      vi.mocked(fs.writeFileSync).mockRestore();
      expect(contents()).toEqual(before);
      expect((await train(folder)).w).toEqual((await train()).w);
    },
  );
});
