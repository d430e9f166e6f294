import { epsilonFor } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { standInData, standInModel } from '../src/testing/stand-ins';
import { linearTrainer, scripted, standInClip } from './helpers';

const X = [
  [3, 4],
  [6, 8],
];
const plugins = [scripted([[0], [0, 1]]), standInClip];
const after = (steps) => epsilonFor({ noiseMultiplier: 1, samplingRate: 0.1, steps, delta: 1e-5 });

afterEach(() => vi.restoreAllMocks());

describe('fit', () => {
  it('calls the callbacks in the order of model.fit', async () => {
    const calls = [];
    const names = ['TrainBegin', 'EpochBegin', 'BatchBegin', 'BatchEnd', 'EpochEnd', 'TrainEnd'];
    const callbacks = Object.fromEntries(
      names.map((n) => [`on${n}`, (i = '') => calls.push(n + i)]),
    );
    await linearTrainer(2, { plugins, steps: undefined, epochs: 1.5 }).trainer.fit(X, undefined, {
      callbacks,
    });
    expect(calls.join(' ')).toBe(
      'TrainBegin EpochBegin0 BatchBegin0 BatchEnd0 BatchBegin1 BatchEnd1 EpochEnd0 ' +
        'EpochBegin1 BatchBegin2 BatchEnd2 EpochEnd1 TrainEnd',
    );
  });

  it('logs nothing about the data unless asked by a name that says so', async () => {
    const logsOf = async (x, options) => {
      const logs = [];
      const { trainer } = linearTrainer(2, { plugins, steps: 2, ...options });
      const report = await trainer.fit(x, undefined, {
        callbacks: { onBatchEnd: (_, l) => logs.push(l) },
      });
      return { logs, report };
    };
    const { logs } = await logsOf(X);
    expect(logs).toEqual(
      [1, 2].map((step) => ({ step, steps: 2, epoch: 0, epsilon: after(step) })),
    );
    const open = await logsOf(X, { nonPrivateLogs: true });
    expect(open.logs[1].nonPrivate.batchSize).toBe(2);
    expect(open.report.statement).toContain('non-private logs');
  });

  it('stops on a signal, and reports what was spent', async () => {
    const controller = new AbortController();
    const callbacks = { onBatchEnd: (step) => step === 1 && controller.abort() };
    const { trainer } = linearTrainer(2, { plugins });
    const report = await trainer.fit(X, undefined, { callbacks, signal: controller.signal });
    expect(report).toMatchObject({ status: 'aborted', steps: 2, epsilon: after(2) });
    expect(report.statement).toContain('that of the whole plan');
  });

  it('lets a timer abort it', async () => {
    const { trainer } = linearTrainer(2, { plugins, steps: 1e6 });
    const report = await trainer.fit(X, undefined, { signal: AbortSignal.timeout(50) });
    expect(report.status).toBe('aborted');
  });

  it('keeps the steps on the ledger if a callback throws', async () => {
    const { trainer } = linearTrainer(2, { plugins });
    const callbacks = { onEpochEnd: () => Promise.reject(new Error('oops')) };
    await expect(trainer.fit(X, undefined, { callbacks })).rejects.toThrow('oops');
    expect(trainer.ledger.commitments()).toEqual(trainer.ledger.entries());
    expect(trainer.ledger.epsilon(1e-5)).toBe(after(2));
  });

  it('scores validation data as evaluate does, and charges an early stop in full', async () => {
    const model = standInModel();
    model.compile({ optimizer: 'sgd', loss: 'categoricalCrossentropy', metrics: ['accuracy'] });
    const [x, y] = standInData();
    let last;
    const callbacks = [
      tf.callbacks.earlyStopping({ minDelta: 100 }),
      { onEpochEnd: (_, logs) => (last = logs) },
    ];
    const { trainer } = linearTrainer(2, { model, plugins, steps: 20, chunkSize: 25 });
    const report = await trainer.fit(x, y, { validationData: [x, y], callbacks });
    const [loss, accuracy] = model.evaluate(tf.tensor(x, [64, 8]), tf.tensor(y, [64, 3]));
    expect(last.val_loss).toBeCloseTo(loss.dataSync()[0], 4);
    expect(last.val_acc).toBeCloseTo(accuracy.dataSync()[0], 5);
    expect(report).toMatchObject({ status: 'stopped', steps: 4, epsilon: after(20) });
    expect(report.statement).toContain('Validation data is treated as public');
  });

  it('shows progress when asked, and is otherwise quiet off a terminal', async () => {
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    await linearTrainer(2, { plugins }).trainer.fit(X);
    expect(write).not.toHaveBeenCalled();
    await linearTrainer(2, { plugins }).trainer.fit(X, undefined, { progress: true });
    expect(write.mock.lastCall[0]).toMatch(/█ 4\/4 .* ε = \d/);
  });
});

describe('a run driven by hand', () => {
  it('ends where fit does, and takes no step past its plan', async () => {
    const [driven, fitted] = [linearTrainer(2, { plugins }), linearTrainer(2, { plugins })];
    await fitted.trainer.fit(X);
    const run = await driven.trainer.start(X);
    for (let i = 0; i < 6; i++) await run.step();
    expect(driven.w.arraySync()).toEqual(fitted.w.arraySync());
    expect(run.report()).toMatchObject({ status: 'completed', steps: 4 });
  });

  it('refuses two steps at once', async () => {
    const run = await linearTrainer(2, { plugins }).trainer.start(X);
    const [, second] = await Promise.allSettled([run.step(), run.step()]);
    expect(second.reason.message).toMatch(/Await each step/);
    expect(run.report().steps).toBe(1);
  });
});
