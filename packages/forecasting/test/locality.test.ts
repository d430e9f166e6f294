import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { createPanel } from '../src';
import { prepareModel } from '../src/forecaster/settings';
import { HEADS } from '../src/models/heads';
import { range, samplerFor } from './helpers';

const LENGTHS = [16, 19, 14];

/** Two channels, with gaps and a covariate. */
function panelWith(change) {
  const series = LENGTHS.map((length, i) => ({
    values: range(length).map((t) => [(t + i) % 5 === 3 ? null : 4 + Math.sin(t + i), t % 2]),
    covariates: range(length).map(Math.cos),
  }));
  if (change) series[change.series].values[change.step][0] = change.value;
  return createPanel(series);
}

const rowsOf = ({ inputs, targets }) => {
  const arrays = [...inputs, ...targets].map((tensor) => tensor.arraySync());
  return arrays[0].map((_, row) => JSON.stringify(arrays.map((array) => array[row])));
};

/** How far back the accountant believes that a window reaches, read from the event itself. */
const accountedHistory = (options) =>
  samplerFor(
    createPanel([Array(100).fill(0)]),
    { ...options, cycles: [1] },
    { batchSize: 1, bottomLevel: 'poisson' },
  ).accounted().trials - options.horizon;

const holder =
  (change, history, horizon) =>
  ({ series, origin }) =>
    series === change.series && change.step >= origin - history && change.step < origin + horizon;

it('leaves every window that does not hold a changed value exactly as it was', () => {
  const windowOptions = fc.record({
    horizon: fc.integer({ min: 1, max: 3 }),
    contextLength: fc.integer({ min: 4, max: 5 }),
    season: fc.constant(2),
    scaling: fc.constantFrom('seasonal', 'mean', 'standard', 'none'),
    imputation: fc.constantFrom('expected', 'last'),
    lags: fc.subarray([1, 2, 6], { minLength: 1 }),
    cycles: fc.subarray([7]),
    inputs: fc.constantFrom('context-and-future', 'autoregressive'),
  });
  const sampling = fc.constantFrom(
    { batchSize: 3, noise: { maxChange: 1, context: 1, label: 2 } },
    { batchSize: 24, windowsPerSeries: 8, topLevel: 'shuffled' },
    { batchSize: 24, windowsPerSeries: 12, bottomLevel: 'poisson' },
  );
  const changes = fc.record({
    series: fc.nat(2),
    step: fc.nat(13),
    value: fc.constantFrom(1e30, -7, 0, null),
  });
  let moved = 0;
  fc.assert(
    fc.property(windowOptions, sampling, changes, fc.nat(), (options, how, change, seed) => {
      const runs = [undefined, change].map((c) => samplerFor(panelWith(c), options, how, seed));
      expect(runs[1].windowsAt(0)).toEqual(runs[0].windowsAt(0));
      const [before, after] = runs.map((run) => rowsOf(run.examplesAt(0)));
      const holds = holder(change, accountedHistory(options), options.horizon);
      runs[0].windowsAt(0).forEach((window, row) => {
        if (!holds(window)) expect(after[row]).toBe(before[row]);
        else moved += Number(after[row] !== before[row]);
      });
    }),
    { numRuns: 200 },
  );
  expect(moved).toBeGreaterThan(200);
});

it.each([
  ['dLinear', 'quantiles'],
  ['feedForward', 'studentT'],
  ['deepAR', 'studentT'],
  ['iTransformer', 'quantiles'],
])('gives those windows the same gradient under %s, within one batch', (name, head) => {
  const options = { horizon: 2, season: 2, lags: [1, 4], model: name, head, size: { width: 4 } };
  const { settings, model } = prepareModel(options, panelWith(), createRandom(0));
  const variables = model.trainableWeights.map((weight) => weight.read());
  const random = createRandom(1);
  for (const v of variables) v.assign(tf.add(v, tf.mul(random.gaussian(v.shape), 0.3)));
  const { horizon, season, lags, inputs } = settings.windows;
  const windowOptions = { horizon, season, lags, inputs };
  const change = { series: 1, step: 6, value: 50 };
  const how = { batchSize: 12, windowsPerSeries: 4 };
  const runs = [undefined, change].map((c) => samplerFor(panelWith(c), windowOptions, how, 3));
  const [before, after] = runs.map((run) => {
    const examples = run.examplesAt(0);
    return range(12).map((row) =>
      tf.tidy(() => {
        const loss = () => HEADS[head].loss(examples.targets[0], model.apply(examples.inputs));
        const { grads } = tf.variableGrads(() => tf.sum(tf.slice(loss(), row, 1)), variables);
        return Object.values(grads)
          .flatMap((grad) => Array.from(grad.dataSync(), (g) => g + 0))
          .join();
      }),
    );
  });
  const holds = runs[0].windowsAt(0).map(holder(change, accountedHistory(windowOptions), horizon));
  // The pinball gradient sees only the sign of an error, so a holder's need not move.
  const moved = range(12).filter((row) => before[row] !== after[row]);
  expect(moved.filter((row) => !holds[row])).toEqual([]);
  expect(moved).not.toEqual([]);
  expect(runs[0].windowsAt(0).some(({ series }, row) => series === 1 && !holds[row])).toBe(true);
});
