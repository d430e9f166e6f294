import { epsilonFor } from '@privgrad/accounting';
import { flatClip } from '@privgrad/clipping';
import { fixedSize, perUser, shuffle, truncatedPoisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, vi } from 'vitest';
import { createLedger, fitPrivate } from '../src';
import { classifier, exactStep, minus, norm, normal, oneHot, weightsOf } from './helpers';

const [x, y] = [normal([12, 4]), oneHot(12, 3)];
const delta = 1e-5;
const usual = { epsilon: 3, delta, epochs: 2, batchSize: 4 };

/** How one call changes the weights. */
async function change(model, xs, ys, options) {
  const before = weightsOf(model);
  await fitPrivate(model, xs, ys, options);
  return minus(weightsOf(model), before);
}

function expectSame(a, b, tolerance = 1e-5) {
  expect(norm(b)).toBeGreaterThan(0);
  expect(norm(minus(a, b)) / norm(b)).toBeLessThan(tolerance);
}

describe('with no noise and no clipping, it trains as model.fit does', () => {
  const linear = { last: { activation: 'linear' } };
  const labels = tf.cast(tf.argMax(y, 1), 'float32');
  const penalty = () => ({ first: { kernelRegularizer: tf.regularizers.l2({ l2: 0.1 }) } });
  const optimizers = ['momentum', 'adam', 'adamax', 'adagrad', 'adadelta', 'rmsprop'];
  it.each([
    ['a named loss', () => ({})],
    ['class indices', () => ({ loss: 'sparseCategoricalCrossentropy' }), labels],
    ['a loss of tf.losses', () => ({ ...linear, loss: tf.losses.softmaxCrossEntropy })],
    ['the Huber loss', () => ({ ...linear, loss: tf.losses.huberLoss })],
    ['a per-example function', () => ({ loss: (t, p) => t.sub(p).abs().sum(-1) })],
    [
      'a function that averages over the batch',
      () => ({ loss: (t, p) => t.sub(p).square().mean() }),
    ],
    ['a weight penalty, in chunks', penalty, y, {}, { chunkSize: 5 }],
    ['class weights', () => ({}), y, { classWeight: { 0: 3, 1: 0.5, 2: 1 } }],
    ...optimizers.map((name) => [
      name,
      () => ({ optimizer: tf.train[name](0.05, ...(name === 'momentum' ? [0.9] : [])) }),
    ]),
  ])('%s', async (_name, settings, targets = y, shared = {}, ours = {}) => {
    const plain = classifier(settings());
    const before = weightsOf(plain);
    await plain.fit(x, targets, { batchSize: 12, epochs: 3, verbose: 0, ...shared });
    const options = exactStep(12, { steps: 3, ...shared, ...ours });
    expectSame(
      await change(classifier(settings()), x, targets, options),
      minus(weightsOf(plain), before),
      1e-4,
    );
  });
});

describe('fitPrivate', () => {
  it('learns, within the budget', async () => {
    const xs = normal([2000, 4]);
    const ys = tf.cast(tf.oneHot(tf.argMax(xs.slice([0, 0], [-1, 3]), 1), 3), 'float32');
    const model = classifier({ metrics: ['accuracy'] });
    const report = await fitPrivate(model, xs, ys, {
      ...usual,
      epochs: 5,
      batchSize: 200,
      seed: 1,
    });
    expect(model.evaluate(xs, ys)[1].dataSync()[0]).toBeGreaterThan(0.9);
    expect(report).toMatchObject({ steps: 50, samplingRate: 0.1, status: 'completed', delta });
    expect(report.epsilon).toBe(epsilonFor(report));
    expect(report.epsilon).toBeLessThanOrEqual(3);
    expect(report.statement).toMatch(/ε = (3|2\.99\d), δ = 1e-5/);
  });

  it('takes tensors, typed arrays, nested arrays and sources alike', async () => {
    const options = { ...usual, seed: 1 };
    const expected = await change(classifier(), x, y, options);
    const source = {
      size: 12,
      inputs: [{ shape: [4], dtype: 'float32' }],
      targets: [{ shape: [3], dtype: 'float32' }],
      read: async (rows) =>
        tf.tidy(() => ({ inputs: [x.gather(rows)], targets: [y.gather(rows)] })),
    };
    for (const [xs, ys] of [
      [x.dataSync(), Uint8Array.from(y.dataSync())],
      [{ values: Float64Array.from(x.dataSync()), shape: [12, 4] }, [y]],
      [x.arraySync(), y.arraySync()],
      [source, undefined],
    ]) {
      expectSame(await change(classifier(), xs, ys, options), expected);
    }
  });

  it('weighs samples before clipping, and applies constraints', async () => {
    const sampleWeight = [2, ...Array(11).fill(0)];
    const first = await change(classifier(), x.slice(0, 1), y.slice(0, 1), exactStep(1));
    const weighted = await change(classifier(), x, y, exactStep(12, { sampleWeight }));
    expectSame(
      weighted,
      first.map((value) => value / 6),
    );
    const model = classifier({ first: { kernelConstraint: 'nonNeg' } });
    await fitPrivate(model, x, y, usual);
    expect(model.getWeights()[0].min().arraySync()).toBe(0);
  });

  it('applies the penalty of a shared layer, and of a recurrent one, once', async () => {
    const penalty = { kernelRegularizer: tf.regularizers.l2({ l2: 0.125 }), useBias: false };
    const shared = tf.layers.dense({ units: 2, ...penalty });
    const input = tf.input({ shape: [2, 2] });
    const rnn = tf.layers.simpleRNN({ units: 3, ...penalty });
    const model = tf.model({
      inputs: input,
      outputs: rnn.apply(shared.apply(shared.apply(input))),
    });
    model.compile({ optimizer: tf.train.sgd(1), loss: 'meanSquaredError' });
    const kernels = weightsOf(model).slice(0, 10);
    const moved = await change(model, tf.zeros([4, 2, 2]), tf.zeros([4, 3]), exactStep(4));
    expectSame(
      moved.slice(0, 10),
      kernels.map((value) => -0.25 * value),
    );
  });

  it('counts every call on one model, unless given a new ledger', async () => {
    const [model, onWarning] = [classifier(), vi.fn()];
    const first = await fitPrivate(model, x, y, usual);
    const second = await fitPrivate(model, x, y, { ...usual, onWarning });
    expect(second.epsilon).toBeCloseTo(epsilonFor({ ...first, steps: 2 * first.steps }), 2);
    expect(onWarning).toHaveBeenCalledWith(expect.stringContaining('trained before'));
    const ledger = createLedger();
    expect((await fitPrivate(model, x, y, { ...usual, ledger })).epsilon).toBe(first.epsilon);
    await expect(fitPrivate(model, x, y, { ...usual, ledger })).rejects.toThrow(/budget/);
  });

  it('follows the weights into another model, with the caveats of their training', async () => {
    const [first, second] = [classifier(), classifier()];
    const one = await fitPrivate(first, x, y, { ...usual, seed: 1 });
    await fitPrivate(second, x, y, usual);
    const input = tf.input({ shape: [4] });
    const outputs = tf.layers.average().apply([first.apply(input), second.apply(input)]);
    const both = tf.model({ inputs: input, outputs });
    both.compile({ optimizer: 'sgd', loss: 'categoricalCrossentropy' });
    const report = await fitPrivate(both, x, y, { ...usual, onWarning: () => {} });
    expect(report.epsilon).toBeCloseTo(epsilonFor({ ...one, steps: 3 * one.steps }), 2);
    expect(report.statement).toContain('fixed seed');
    expect(report.statement).not.toContain('another ledger');
    const apart = await fitPrivate(both, x, y, { ...usual, ledger: createLedger() });
    expect(apart.statement).toContain('another ledger');
  });

  it('accounts for the sampler that really ran', async () => {
    const run = (sampler) =>
      fitPrivate(classifier(), x, y, { noiseMultiplier: 2, delta, epochs: 4, plugins: [sampler] });
    const shuffled = await run(shuffle({ batchSize: 2 }));
    // Four epochs at σ = 2 are one Gaussian mechanism at σ = 1.
    expect(shuffled.epsilon).toBeCloseTo(4.37718, 3);
    const poisson = epsilonFor({ noiseMultiplier: 2, samplingRate: 1 / 6, steps: 24, delta });
    expect(Number(/Poisson sampling.*ε = ([\d.]+\d)/.exec(shuffled.statement)[1])).toBeCloseTo(
      poisson,
      2,
    );
    expect(shuffled.statement).toContain('zero-out');
    expect((await run(fixedSize({ batchSize: 2 }))).epsilon).toBeGreaterThan(2 * poisson);
  });

  it('gives padding no weight', async () => {
    const plugins = [truncatedPoisson({ batchSize: 12, maxBatchSize: 17 })];
    const options = exactStep(undefined, { plugins });
    const settings = { loss: 'meanSquaredError', last: { activation: 'sigmoid' } };
    expectSame(
      await change(classifier(settings), x, y, options),
      await change(classifier(settings), x, y, exactStep(12)),
    );
  });

  it('clips all the rows of a person together', async () => {
    const plugins = [perUser({ users: Array(12).fill('one'), batchSize: 1 })];
    const whole = await change(classifier(), x, y, exactStep(12));
    const clipped = await change(
      classifier(),
      x,
      y,
      exactStep(undefined, { plugins, clipNorm: 0.05 }),
    );
    expectSame(
      clipped,
      whole.map((value) => (0.05 * value) / norm(whole)),
      1e-4,
    );
  });
});

describe.each(['auto', 'loop'])('on the %s engine', (engine) => {
  const clip = (clipNorm) => ({ clipNorm: undefined, plugins: [flatClip({ clipNorm, engine })] });

  it('every coordinate gets fresh noise of deviation σ·C/B', async () => {
    const model = tf.sequential({
      layers: [
        tf.layers.embedding({ inputDim: 1000, outputDim: 50, inputLength: 1 }),
        tf.layers.flatten(),
        tf.layers.dense({ units: 3, activation: 'softmax' }),
      ],
    });
    model.compile({ optimizer: tf.train.sgd(1), loss: 'categoricalCrossentropy' });
    const options = { noiseMultiplier: 0.5, delta, steps: 4, batchSize: 5, seed: 1, ...clip(0.1) };
    // The data touches row 0 of the table only, so the other rows hold pure noise.
    const noise = (await change(model, tf.zeros([12, 1]), y, options)).slice(50, 50_000);
    expect(noise).not.toContain(0);
    const expected = (Math.sqrt(4) * 0.5 * 0.1) / 5;
    expect(Math.abs(norm(noise) / Math.sqrt(noise.length) / expected - 1)).toBeLessThan(0.012);
  });

  it('the clip norm given is the one used', async () => {
    for (const clipNorm of [0.03, 0.3]) {
      const moved = await change(
        classifier(),
        x.slice(0, 1),
        y.slice(0, 1),
        exactStep(1, clip(clipNorm)),
      );
      expect(norm(moved)).toBeCloseTo(clipNorm, 5);
    }
  });

  it('a row with a NaN adds nothing, and the step goes on', async () => {
    const spoilt = tf.concat([x, [[1, NaN, 0, Infinity]]]);
    const labels = tf.concat([y, [[1, 0, 0]]]);
    const moved = await change(classifier(), spoilt, labels, exactStep(13, clip(1)));
    const clean = await change(classifier(), x, y, exactStep(12, clip(1)));
    expectSame(
      moved,
      clean.map((value) => (value * 12) / 13),
    );
  });

  it('holds as many tensors after step 200 as after step 2', async () => {
    const model = classifier({ optimizer: 'adam' });
    const counts = [];
    const onBatchEnd = () => {
      tf.dispose(model.evaluate(x, y));
      counts.push(tf.memory().numTensors);
    };
    const options = { noiseMultiplier: 1, delta, steps: 201, batchSize: 2, validationData: [x, y] };
    await fitPrivate(model, x, y, { ...options, ...clip(1), callbacks: { onBatchEnd } });
    expect(counts[199]).toBe(counts[1]);
  });
});

it('uses no weak generator and no default seed', async () => {
  const models = [classifier(), classifier(), classifier()];
  const weak = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  const reports = [];
  for (const [i, model] of models.entries()) {
    reports.push(await fitPrivate(model, x, y, { ...usual, seed: i === 2 ? 1 : undefined }));
  }
  weak.mockRestore();
  expect(weightsOf(models[0])).not.toEqual(weightsOf(models[1]));
  expect(reports.map(({ statement }) => statement.includes('fixed seed'))).toEqual([
    false,
    false,
    true,
  ]);
});
