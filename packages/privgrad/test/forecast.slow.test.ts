import { composeMechanisms, pldAccountant } from '@privgrad/accounting';
import { flatClip, jlClip } from '@privgrad/clipping';
import { createRandom } from '@privgrad/core';
import {
  backtest,
  createPanel,
  forecastingDefinitions,
  forecastingEpsilon,
  holdOut,
  loadForecaster,
  panelFromRecords,
  privateContext,
  seasonalNaive,
} from '@privgrad/forecasting';
import { learningRateSchedule } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { createLedger, fitForecaster, useBestBackend } from '../src';

// Without the addon this gives a notice, which the tests below would take for a warning.
await useBestBackend();

const range = (count) => Array.from({ length: count }, (_, i) => i);
const random = createRandom('panel');
/** A season of 4 on a rising line, which repeating a season always undershoots. */
const rising = (i, length) =>
  Array.from(
    random.normals(length),
    (noise, t) => (1 + i) * (20 + 3 * (t % 4) + t / 2 + 0.3 * noise),
  );
const panel = createPanel(range(40).map((i) => rising(i, 200 + i)));
const small = createPanel(range(6).map((i) => rising(i, 30)));
const BASE = { horizon: 4, season: 4, unit: 'event', delta: 1e-6, seed: 0 };
const QUICK = { ...BASE, noiseMultiplier: 1, steps: 3 };
const MODELS = ['dLinear', 'feedForward', 'deepAR', 'iTransformer'];
const weightsOf = (forecaster) => forecaster.toJSON().weights.flatMap(({ values }) => values);

const ownModel = ({ context, output }) =>
  tf.sequential({
    layers: [
      tf.layers.flatten({ inputShape: context }),
      tf.layers.dense({ units: output[0] * output[1] }),
      tf.layers.reshape({ targetShape: output }),
    ],
  });

describe.each(MODELS)('%s', (model) => {
  it.each(['quantiles', 'studentT'])('learns a trend privately with the %s head', async (head) => {
    const warnings = [];
    const forecaster = await fitForecaster(holdOut(panel, 4), {
      ...{ ...BASE, model, head, epsilon: 8, steps: 40, learningRate: 0.03, lags: [4, 8] },
      onWarning: (message) => warnings.push(message),
    });
    // A model that left the fast gradient path would warn.
    expect(warnings).toEqual([]);
    const scores = await backtest(forecaster, panel, { season: 4 });
    const naive = await backtest(seasonalNaive({ horizon: 4, season: 4 }), panel, { season: 4 });
    expect(scores.mase).toBeLessThan(0.6 * naive.mase);
    expect(scores.weightedQuantileLoss).toBeLessThan(0.6 * naive.weightedQuantileLoss);
  });

  it('takes channels, gaps, covariates and zeros; equals the loop; saves and loads', async () => {
    const awkward = createPanel(
      [4, 12, 20, 25].map((length, i) => ({
        values: range(length).map((t) => (t % 7 === 5 ? null : [i * (t % 4), i === 2 ? null : 0])),
        covariates: range(length + 4).map((t) => t % 2),
      })),
    );
    const options = { ...QUICK, model, cycles: [4], noiseMultiplier: 0.01, onWarning() {} };
    const [fast, loop] = [
      await fitForecaster(awkward, { ...options, optimizer: tf.train.sgd(1), clipNorm: 0.2 }),
      await fitForecaster(awkward, {
        ...options,
        optimizer: tf.train.sgd(1),
        plugins: [flatClip({ clipNorm: 0.2, engine: 'loop' })],
      }),
    ];
    const expected = weightsOf(loop);
    expect(Math.max(...weightsOf(fast).map((w, i) => Math.abs(w - expected[i])))).toBeLessThan(
      1e-5,
    );
    const forecast = await fast.predict(awkward, { levels: [0.95, 0.5] });
    expect(forecast.series.map(({ id, channel }) => id + channel).join()).toBe(
      '00,01,10,11,20,21,30,31',
    );
    for (const { quantiles } of forecast.series) {
      quantiles[0].forEach((median, t) => expect(quantiles[1][t]).toBeGreaterThan(median));
    }
    const loaded = loadForecaster(JSON.stringify(fast));
    expect(await loaded.predict(awkward, { levels: [0.5, 0.95] })).toEqual(forecast);
    expect(JSON.stringify(loaded)).toBe(JSON.stringify(fast));
  });

  it('leaves no tensor behind', async () => {
    const before = tf.memory().numTensors;
    const forecaster = await fitForecaster(small, { ...QUICK, model });
    await forecaster.predict(small, { paths: 3 });
    forecaster.dispose();
    expect(tf.memory().numTensors).toBe(before);
  });
});

describe('the guarantee', () => {
  it.each([
    [{}, {}],
    [
      { unit: { adjacentSteps: 5 }, model: 'deepAR' },
      { w: 5, contextLength: 20 },
    ],
    [
      { unit: { anySteps: 2 }, topLevel: 'shuffled' },
      { unit: 'user', w: 2, topLevel: 'shuffled' },
    ],
    [
      { unit: 'series', bottomLevel: 'poisson' },
      { unit: 'series', bottomLevel: 'poisson' },
    ],
    [{ noise: { maxChange: 2, label: 3 } }, { augmentation: { v: 2, sigmaC: 0, sigmaF: 3 } }],
  ])('is that of the calculator for %j', async (options, run) => {
    const { report } = await fitForecaster(panel, {
      ...BASE,
      epsilon: 2,
      steps: 6,
      batchSize: 10,
      lags: [12],
      ...options,
    });
    const { noiseMultiplier, epsilon } = report;
    const shape = {
      numSeries: 40,
      seriesLength: range(40).map((i) => 200 + i),
      contextLength: 12,
      forecastLength: 4,
    };
    const common = {
      ...shape,
      batchSize: 10,
      steps: 6,
      unit: 'event',
      delta: 1e-6,
      noiseMultiplier,
    };
    expect(epsilon).toBe(forecastingEpsilon({ ...common, ...run }));
    expect(epsilon).toBeLessThanOrEqual(2);
    expect(epsilon).toBeGreaterThan(1.99);
  });

  it('names the unit and the limit on forecasts, and can be recomputed from a file', async () => {
    const { report } = JSON.parse(
      JSON.stringify(await fitForecaster(small, { ...QUICK, unit: { adjacentSteps: 3 } })),
    );
    expect(report.statement).toMatch(
      'replacing the values at any 3 adjacent time steps of one series',
    );
    expect(report.statement).toMatch(
      /private context is outside this guarantee.*unless private inference/,
    );
    const mechanism = composeMechanisms(report.entries.map((entry) => entry.mechanism));
    expect(pldAccountant({ definitions: forecastingDefinitions }).epsilon(mechanism, 1e-6)).toBe(
      report.epsilon,
    );
  });

  it('saves nothing but the weights that depends on a value', async () => {
    const other = createPanel(
      range(6).map((i) => ({ id: `secret${i}`, values: range(30).map((t) => 1e6 * t) })),
    );
    const [a, b] = [
      (await fitForecaster(small, QUICK)).toJSON(),
      (await fitForecaster(other, QUICK)).toJSON(),
    ];
    expect({ ...a, weights: [] }).toEqual({ ...b, weights: [] });
    expect(a.weights).not.toEqual(b.weights);
  });

  it('adds private inference to the ledger of the training', async () => {
    const ledger = createLedger();
    const forecaster = await fitForecaster(small, { ...BASE, epsilon: 1, steps: 3, ledger });
    const { unit, delta } = BASE;
    const context = privateContext(small, {
      steps: forecaster.history,
      unit,
      delta,
      epsilon: 1,
      maxChange: 1,
      keepRate: 0.5,
      ledger,
    });
    expect(context.epsilon).toBeGreaterThan(1.05);
    const { series } = await forecaster.predict(context.panel);
    expect(series[0].times).toEqual([30, 31, 32, 33]);
    expect(series.flatMap(({ quantiles }) => quantiles.flat()).every(Number.isFinite)).toBe(true);
  });

  it('refuses a clip whose bound is random', async () => {
    const ledger = createLedger();
    await expect(fitForecaster(small, { ...QUICK, ledger, plugins: [jlClip()] })).rejects.toThrow(
      /windowSampler/,
    );
    expect(ledger.entries()).toEqual([]);
  });
});

describe('use', () => {
  it('trains, saves and loads a model of your own', async () => {
    const forecaster = await fitForecaster(small, { ...QUICK, model: ownModel });
    const saved = JSON.stringify(forecaster);
    expect(await loadForecaster(saved, { model: ownModel }).predict(small)).toEqual(
      await forecaster.predict(small),
    );
    expect(() => loadForecaster(saved)).toThrow('Pass its builder');
  });

  it('lets a schedule scale its learning rate', async () => {
    const plugins = [learningRateSchedule({ factors: () => 0.5 })];
    const scaled = await fitForecaster(small, { ...QUICK, learningRate: 0.2, plugins });
    const halved = await fitForecaster(small, { ...QUICK, learningRate: 0.1 });
    expect(weightsOf(scaled)).toEqual(weightsOf(halved));
  });

  it('stops at zero when told to', async () => {
    const zeros = createPanel([Array(12).fill(0)]);
    const lowest = async (nonNegative) =>
      (await (await fitForecaster(zeros, { ...QUICK, nonNegative })).predict(zeros)).series[0]
        .quantiles[0][0];
    expect(await lowest(false)).toBeLessThan(0);
    expect(await lowest(true)).toBe(0);
  });

  it.each([
    [
      { horizon: 31 },
      'A horizon of 31 needs at least 31 steps in every series, but 6 have fewer: "0" (30)',
    ],
    [{ unit: undefined }, 'what is to stay hidden'],
    [{ noiseMultiplier: undefined }, 'Give epsilon'],
    [{ model: 'lstm' }, 'model must be one of'],
    [{ model: ({ context }) => ownModel({ context, output: [4, 1] }) }, 'of shape [4,11]'],
    [{ batchSize: 7 }, 'at most 6'],
    [{ lag: [1] }, 'no option "lag"'],
    [{ clipNorm: 1, plugins: [flatClip()] }, 'clipNorm would have no effect'],
  ])('names the fault in %o before spending', async (changes, message) => {
    const ledger = createLedger();
    await expect(fitForecaster(small, { ...QUICK, ledger, ...changes })).rejects.toThrow(message);
    expect(ledger.entries()).toEqual([]);
  });

  it('refuses to forecast a panel of another kind', async () => {
    const dated = (step) =>
      panelFromRecords(range(12).map((t) => ({ id: 'a', time: new Date(t * step), value: t })));
    const forecaster = await fitForecaster(dated(3_600_000), QUICK);
    await expect(forecaster.predict(dated(60_000))).rejects.toThrow('Resample');
    await expect(forecaster.predict(createPanel([[[1, 2]]]))).rejects.toThrow('1 channel(s)');
    const known = createPanel([{ values: range(12), covariates: range(12) }]);
    await expect((await fitForecaster(known, QUICK)).predict(known)).rejects.toThrow(
      '4 steps past',
    );
  });
});
