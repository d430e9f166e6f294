import { BudgetError, createLedger } from '@privgrad/core';
import { expect, it } from 'vitest';
import { createPanel, privateContext } from '../src';
import { changeOf, describeChange } from '../src/privacy/unit';
import { deviation, mean, range } from './helpers';

const OPTIONS = { steps: 50, unit: 'event', maxChange: 0.5, epsilon: 1, delta: 1e-4, seed: 1 };
const small = createPanel([range(60)]);

it.each([
  [1, 1, 3.1857],
  [1, 0.5, 3.0095],
  [4, 1, 6.3714],
  [4, 0.5, 5.2612],
])('needs the reference noise for %i steps kept at rate %f', (anySteps, keepRate, ratio) => {
  const result = privateContext(small, { ...OPTIONS, unit: { anySteps }, keepRate });
  expect(result.deviation / 0.5).toBeGreaterThan(ratio - 1e-4);
  expect(result.deviation / 0.5).toBeLessThan(1.003 * ratio);
  expect(result.epsilon).toBeLessThanOrEqual(1);
});

it('counts every channel, and every released step of a whole series', () => {
  const one = privateContext(small, OPTIONS).deviation;
  const wide = createPanel([range(60).map((t) => [t, t, t, t])]);
  expect(privateContext(wide, OPTIONS).deviation / one).toBeCloseTo(2, 6);
  expect(
    privateContext(small, { ...OPTIONS, steps: 9, unit: 'series' }).deviation / one,
  ).toBeCloseTo(3, 2);
});

it('releases only the last steps, noised and thinned as declared', () => {
  const panel = createPanel(range(200).map(() => ({ values: range(60), covariates: range(62) })));
  const result = privateContext(panel, { ...OPTIONS, keepRate: 0.75 });
  const errors = result.panel.series.flatMap(({ values }) =>
    [...values].map((v, t) => v - (t + 10)),
  );
  const kept = errors.filter(Number.isFinite);
  expect(kept.length / 10_000).toBeCloseTo(0.75, 1);
  expect(deviation(kept) / result.deviation).toBeCloseTo(1, 1);
  expect(Math.abs(mean(kept))).toBeLessThan(0.08);
  expect(new Set(kept).size).toBe(kept.length);
  const [first] = result.panel.series;
  expect([first.start, first.length, first.covariates[0]]).toEqual([10, 50, 10]);
  expect(first.values.buffer.byteLength).toBe(8 * 50);
  expect([...panel.series[0].values]).toEqual(range(60));
  expect(result.statement).toMatch(/by at most 0.5.*fixed seed/);
});

it('composes on a ledger, with fresh noise, and stops at its budget', () => {
  const ledger = createLedger({ budget: { epsilon: 1.6, delta: 1e-4 } });
  const [first, second] = range(2).map(() => privateContext(small, { ...OPTIONS, ledger }));
  expect(second.epsilon).toBeGreaterThan(1.4);
  expect(second.panel.series[0].values).not.toEqual(first.panel.series[0].values);
  expect(() => privateContext(small, { ...OPTIONS, ledger })).toThrow(BudgetError);
  expect(ledger.entries()).toHaveLength(2);
});

it('shares a ledger only with releases that protect the same steps', () => {
  const mechanism = { adjacency: 'replace-one', event: { kind: 'gaussian', noiseMultiplier: 9 } };
  const training = (unit, maxChange) => ({
    label: 'training',
    mechanism,
    unit: describeChange(changeOf(unit), maxChange),
  });
  const afterTraining = (unit, maxChange) => () => {
    const ledger = createLedger();
    ledger.spend(training(unit, maxChange));
    privateContext(small, { ...OPTIONS, ledger });
  };
  expect(afterTraining('event')).not.toThrow();
  expect(afterTraining('event', 0.5)).not.toThrow();
  expect(afterTraining('event', 0.1)).toThrow(/cannot be added/);
  expect(afterTraining('series')).toThrow(/cannot be added/);

  // The training's statement would claim the total for a change of any size.
  const ledger = createLedger();
  privateContext(small, { ...OPTIONS, ledger });
  expect(() => ledger.spend(training('event'))).toThrow(/cannot be added/);
  expect(() => privateContext(small, { ...OPTIONS, unit: { anySteps: 2 }, ledger })).toThrow(
    /cannot be added/,
  );
});

it('has other words for each unit', () => {
  const widths = [2, 3].flatMap((w) => [{ adjacentSteps: w }, { anySteps: w }]);
  const words = ['event', 'series', ...widths].flatMap((unit) =>
    [undefined, 1, 2].map((maxChange) => describeChange(changeOf(unit), maxChange)),
  );
  expect(new Set(words).size).toBe(18);
});

it('needs a limit on a change', () => {
  expect(() => privateContext(small, { ...OPTIONS, maxChange: undefined })).toThrow('maxChange');
});
