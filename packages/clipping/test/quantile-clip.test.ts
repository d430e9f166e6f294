import { epsilonFor } from '@privgrad/accounting';
import { expect, test } from 'vitest';
import { quantileClip } from '../src';
import * as h from './helpers';

const single = h.linearModel(1);

test('a count that would use up the budget is refused before any step', async () => {
  const startWith = (countNoise, options) =>
    h.start(single, quantileClip({ countNoise }), [[1]], { noiseMultiplier: 1, ...options });
  await expect(startWith(0.4)).rejects.toThrow(/countNoise well above 0.5/);
  await expect(startWith(0.5)).rejects.toThrow(/countNoise/);
  const calibrated = { noiseMultiplier: undefined, budget: { epsilon: 1, delta: 1e-5 } };
  await expect(startWith(0.4, calibrated)).rejects.toThrow(/no budget is left/);
});

test('the count is noised, and shares one event with the gradient', async () => {
  const clip = quantileClip({ clipNorm: 3, countNoise: 1, learningRate: 1e-9 });
  const options = { noiseMultiplier: 1.5, steps: 600, sampler: { batch: { rows: [] } } };
  const steps = await h.train(single, clip, [[1]], options);
  const multiplier = (1.5 ** -2 - 2 ** -2) ** -0.5;
  expect(steps[0].deviations.gradient).toBeCloseTo(3 * multiplier * h.ALLOWANCE, 9);
  expect(Math.abs(h.rms(steps.map(({ unclipped }) => unclipped[0])) - 1)).toBeLessThan(0.1);
  const { epsilon } = await h.plan(clip, 0.01, 1000, { noiseMultiplier: 1.5 });
  expect(epsilon).toBeCloseTo(
    epsilonFor({ noiseMultiplier: 1.5, samplingRate: 0.01, steps: 1000, delta: 1e-5 }),
    6,
  );
});

test('the counts of four groups are bounded together', async () => {
  const clip = quantileClip({ groups: 'parameter', countShare: 0.25 });
  const model = h.linearModel(1, 1, 1, 1);
  const [{ unclipped }] = await h.train(model, clip, [[0, 9, 0, 9]]);
  expect(unclipped).toEqual([0.5, -0.5, 0.5, -0.5]);
  const [{ deviations }] = await h.train(model, clip, [[0, 9, 0, 9]], { noiseMultiplier: 3 });
  expect(deviations.unclipped).toBeCloseTo(6 * h.ALLOWANCE, 9);
});

test('padding and non-finite examples do not count', async () => {
  const rows = [[0.1], [0.2], [0.3], [5], [NaN]];
  const [step] = await h.train(single, quantileClip(), rows, {
    sampler: { batch: { padTo: 12 }, divisor: 4 },
  });
  expect(step.unclipped).toEqual([0.25]);
  expect(step.logs.clipNorm).toBeCloseTo(Math.exp(-0.2 * 0.25), 9);
});

test('a unit of many rows counts once', async () => {
  const sampler = { batch: { rowsPerUnit: [3] } };
  const [step] = await h.train(single, quantileClip(), [[0.1], [0.2], [0.3]], { sampler });
  expect(step.unclipped).toEqual([0.5]);
});

test('each group settles at the quantile of its own norms', async () => {
  const rows = Array.from({ length: 20 }, (_, i) => [i + 1, (i + 1) / 10]);
  const clip = quantileClip({ quantile: 0.75, learningRate: 1, groups: 'parameter' });
  const steps = await h.train(h.linearModel(1, 1), clip, rows, {
    steps: 25,
    sampler: { divisor: 20 },
  });
  expect(steps.at(-1).unclipped).toEqual([0.25, 0.25]);
  expect(steps.at(-1).logs.clipNorm).toBeGreaterThan(15);
  expect(steps.at(-1).logs.clipNorm).toBeLessThan(16.1);
});

test('the noise follows the clip norm that the step used', async () => {
  const options = { noiseMultiplier: 1, steps: 2 };
  const [before, after] = await h.train(single, quantileClip(), [[5]], options);
  expect(before.logs.clipNorm).not.toBe(1);
  expect(after.deviations.gradient / before.deviations.gradient).toBeCloseTo(
    before.logs.clipNorm,
    9,
  );
});

test('a schedule and contradictory options are refused', async () => {
  await expect(h.start(single, [quantileClip(), h.scheduled(2)], [[1]])).rejects.toThrow(
    /schedule/,
  );
  expect(() => quantileClip({ countNoise: 5, countShare: 0.1 })).toThrow(/not both/);
  expect(() => quantileClip({ quantile: 1 })).toThrow(/quantile/);
});
