import { checkContract } from '@privgrad/core/testing';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { createPanel, panelWindows, quantileHead, windowSampler } from '../src';
import { deviation, mean, range, samplerFor, wavyPanel } from './helpers';

const WINDOW = { horizon: 2, contextLength: 3 };
const holds = (series, t) => (w) => w.series === series && t >= w.origin - 3 && t < w.origin + 2;
const expectRate = (hits, rate) =>
  expect(Math.abs(mean(hits) - rate)).toBeLessThan(4 * Math.sqrt(rate / hits.length));

describe('draws', () => {
  it('holds a value of the shortest series as often as is accounted', () => {
    const run = samplerFor(wavyPanel([30, 21, 40, 50, 25]), WINDOW, { batchSize: 2 });
    expect(run.accounted().rate).toBeCloseTo((2 / 5) * (5 / 20), 12);
    const batches = range(6000).map(run.windowsAt);
    expectRate(
      batches.map((batch) => Number(batch.some(holds(1, 9)))),
      0.1,
    );
    for (const series of range(5)) {
      expectRate(
        batches.map((batch) => batch.filter((w) => w.series === series).length),
        0.4,
      );
    }
    expect(batches.every(([a, b]) => a.series !== b.series)).toBe(true);
    const origins = batches.flat().flatMap((w) => (w.series === 1 ? [w.origin] : []));
    expect(new Set(origins)).toEqual(new Set(range(20)));
    // A shuffled epoch would make the next batch less likely to hold the same series.
    const has = (batch) => batch.some((w) => w.series === 0);
    expectRate(
      range(3000).map((i) => Number(has(batches[2 * i]) && has(batches[2 * i + 1]))),
      0.16,
    );
  });

  it('draws several windows independently, and divides by the nominal size', () => {
    const run = samplerFor(wavyPanel([21, 21]), WINDOW, { batchSize: 5, windowsPerSeries: 2 });
    expect(run.sampler.divisor).toBe(4);
    expect(run.accounted()).toMatchObject({ seriesRate: 1, trials: 2, rate: 0.25, shift: 2 });
    const counts = range(4000).map((step) => run.windowsAt(step).filter(holds(0, 9)).length);
    expectRate(
      counts.map((n) => Number(n === 2)),
      1 / 16,
    );
  });

  it('gives the asked number of windows on average under Poisson sampling', () => {
    const options = { batchSize: 6, windowsPerSeries: 3, bottomLevel: 'poisson' };
    const run = samplerFor(wavyPanel([21, 41]), WINDOW, options);
    const batches = range(3000).map(run.windowsAt);
    const sizes = batches.map((batch) => batch.filter((w) => w.series === 0).length);
    expectRate(sizes, 3);
    expect(deviation(sizes)).toBeCloseTo(Math.sqrt(3 * (1 - 3 / 20)), 1);
    expectRate(
      batches.map((batch) => batch.length),
      6,
    );
    expect(run.accounted()).toMatchObject({ trials: 5, rate: 3 / 20, shift: 1 });
  });

  it('accounts for a longer series whose Poisson count has the heavier tail', () => {
    const run = samplerFor(wavyPanel([2, 6]), WINDOW, { batchSize: 2, bottomLevel: 'poisson' });
    expect(run.accounted()).toMatchObject({ trials: 5, rate: 0.2 });
    const batches = range(3000).map(run.windowsAt);
    expectRate(
      batches.map((batch) => batch.filter(holds(0, 1)).length),
      0.2,
    );
    expectRate(
      batches.map((batch) => batch.filter(holds(1, 1)).length),
      1,
    );
  });

  it.each(['deterministic', 'shuffled'])('uses each series once an epoch when %s', (topLevel) => {
    const run = samplerFor(wavyPanel(Array(11).fill(9)), WINDOW, { batchSize: 3, topLevel });
    expect(run.sampler).toMatchObject({ stepsPerEpoch: 3, divisor: 11 / 3 });
    const [first, second] = [0, 3].map((from) =>
      range(3).flatMap((i) => run.windowsAt(from + i).map((w) => w.series)),
    );
    for (const epoch of [first, second]) expect(epoch.toSorted((a, b) => a - b)).toEqual(range(11));
    expect(String(first) === String(second)).toBe(topLevel === 'deterministic');
  });

  it('counts lags as context', () => {
    const rate = (inputs) =>
      samplerFor(
        wavyPanel([101]),
        { ...WINDOW, lags: [1, 10], inputs },
        { batchSize: 1 },
      ).accounted().rate;
    expect(rate('context-and-future')).toBe(0.12);
    expect(rate('autoregressive')).toBe(0.15);
  });
});

describe('noise on windows', () => {
  const noise = { maxChange: 0.5, context: 3, label: 0.4 };
  const flat = createPanel(range(200).map(() => Array(500).fill(0)));
  const raw = { ...WINDOW, scaling: 'none' };

  it('has the declared deviations, afresh for each window and step', () => {
    const run = samplerFor(flat, raw, { batchSize: 200, noise });
    const batches = range(10).map((step) => run.examplesAt(step));
    const contexts = batches.flatMap(({ inputs }) => inputs[0].arraySync());
    const labels = batches.flatMap(({ targets }) => targets[0].arraySync());
    for (const t of range(3))
      expect(deviation(contexts.map((row) => row[t][0])) / 1.5).toBeCloseTo(1, 1);
    for (const t of range(2))
      expect(deviation(labels.map((row) => row[t][0])) / 0.2).toBeCloseTo(1, 1);
    // A series' first window has no history, so its target is blank.
    const used = labels.filter((row) => row[0][1] === 1);
    expect(new Set(used.map(String)).size).toBe(used.length);
    expect(run.examplesAt(0, 150).targets[0].arraySync()).toEqual(labels.slice(150, 200));
  });

  it('feeds the noised label, not the true one, to teacher forcing', () => {
    const options = { ...raw, lags: [1], inputs: 'autoregressive' };
    const { inputs, targets } = samplerFor(flat, options, { batchSize: 8, noise }).examplesAt(0);
    const labels = targets[0].arraySync().map((row) => row[0][0]);
    expect(labels).not.toContain(0);
    expect(inputs[0].arraySync().map((row) => row[4][0])).toEqual(labels);
  });

  it('is added before a large value is rounded', () => {
    // As float32, these two would lie 128 apart.
    const labelOf = (value) => {
      const panel = createPanel([[2 ** 30, 2 ** 30, 2 ** 30, value]]);
      const run = samplerFor(panel, { horizon: 1, scaling: 'standard' }, { batchSize: 1, noise });
      const step = range(50).find((i) => run.windowsAt(i)[0].origin === 3);
      return run.examplesAt(step).targets[0].dataSync()[0] * 1e-3 * 2 ** 30;
    };
    expect(labelOf(2 ** 30 + 64.25) - labelOf(2 ** 30 + 63.75)).toBeCloseTo(0.5, 3);
  });
});

describe('what the user is told', () => {
  it.each([
    ['event', 'the value at any one time step of one series'],
    [{ adjacentSteps: 3 }, 'any 3 adjacent time steps'],
    [{ anySteps: 3 }, 'any 3 time steps'],
    ['series', 'all the values of any one series'],
  ])('names the unit %o', (unit, words) => {
    expect(samplerFor(wavyPanel([9]), WINDOW, { batchSize: 1, unit }).sampler.unit).toMatch(words);
  });

  it('prints the assumed limit on a change', () => {
    const noise = { maxChange: 7, label: 1 };
    const { sampler } = samplerFor(wavyPanel([9]), WINDOW, { batchSize: 1, noise });
    expect(sampler.unit).toMatch('by at most 7');
    expect(sampler.notes.join()).toMatch('ASSUMES');
  });

  it('warns when one short series sets the noise for all', () => {
    const warnings = (lengths) => samplerFor(wavyPanel(lengths), WINDOW, { batchSize: 1 }).warnings;
    expect(warnings([200, 6, 200])).toEqual([expect.stringContaining('has 6 steps')]);
    expect(warnings([200, 150, 200])).toEqual([]);
  });

  it('refuses unclear units and data that is no panel', () => {
    for (const unit of [undefined, null, 'user', {}, { anySteps: 2, adjacentSteps: 2 }]) {
      expect(() => windowSampler({ batchSize: 1, unit })).toThrow('what is to stay hidden');
    }
    expect(() => windowSampler({ batchSize: 1, unit: { anySteps: 1.5 } })).toThrow('anySteps');
    expect(() => windowSampler({ batchSize: 1, unit: 'event', noise: { label: 1 } })).toThrow(
      'maxChange',
    );
    expect(() => windowSampler({ batchSize: 1, unit: 'event' }).sampler({})).toThrow(
      'panelWindows',
    );
  });
});

it.each([
  {},
  { noise: { maxChange: 1, context: 0.5, label: 1 } },
  { topLevel: 'shuffled', windowsPerSeries: 2 },
  { topLevel: 'deterministic', bottomLevel: 'poisson' },
])('passes the contract suites with %o', async (options) => {
  const model = tf.sequential({
    layers: [
      tf.layers.flatten({ inputShape: [3, 1] }),
      tf.layers.dense({ units: 2 * quantileHead.size }),
      tf.layers.reshape({ targetShape: [2, quantileHead.size] }),
    ],
  });
  await checkContract(windowSampler({ unit: 'event', batchSize: 6, ...options }), {
    model,
    loss: quantileHead.loss,
    data: panelWindows(wavyPanel(range(12).map((i) => 20 + i)), WINDOW),
  });
});
