import { epsilonFor, momentsAccountant, pldAccountant, rdpAccountant } from '@privgrad/accounting';
import { describe, expect, test } from 'vitest';
import { jlClip, jlEvent } from '../src';
import { overshootChance } from '../src/jl-clip/event';
import * as h from './helpers';

const definitions = [jlEvent];
const accountant = pldAccountant({ definitions });
const IMDB = [0.6, 256 / 25000, 1465];
const MNIST = [1.1, 256 / 60000, 3516];

/** The form in which ledgers store the event, which must stay readable. */
const mechanismOf = (projections, noiseMultiplier, samplingRate, count) => ({
  adjacency: 'add-remove',
  event: {
    kind: 'repeated',
    count,
    event: {
      kind: 'poisson',
      samplingRate,
      event: { kind: 'custom', name: 'jl-gaussian', parameters: { noiseMultiplier, projections } },
    },
  },
});

/** At or above a reference of six digits, and within `slack` of it. */
function expectJustAbove(value, reference, slack) {
  expect(value / reference).toBeGreaterThan(1 - 4e-6);
  expect(value / reference).toBeLessThan(1 + slack);
}

describe('the accountant', () => {
  test.each([
    [1, 0.382925],
    [5, 0.060008],
    [30, 9.5307e-6],
  ])('with %d projections the bound doubles with chance %d', (projections, chance) => {
    expect(overshootChance(2, projections) / chance).toBeCloseTo(1, 4);
  });

  test.each([
    [1, 0.429707],
    [5, 0.200795],
    [30, 0.13824],
  ])('one step with %d projections is just above quadrature', (projections, delta) => {
    expectJustAbove(accountant.delta(mechanismOf(projections, 1, 1, 1), 1), delta, 0.01);
  });

  test('so is one sampled step', () => {
    expectJustAbove(accountant.delta(mechanismOf(10, 1, 0.01, 1), 0), 4.08374e-3, 0.01);
    expectJustAbove(accountant.delta(mechanismOf(10, 1, 0.01, 1), 1), 1.19857e-5, 0.02);
  });

  // The last two columns are for the bound rounded up and rounded down.
  test.each([
    [100, IMDB, 9.81, 9.79],
    [30, IMDB, 12.9, 12.85],
    [20, IMDB, 16.44, 16.37],
    [10, IMDB, 47.2, 46.9],
    [100, MNIST, 1.173, 1.172],
    [30, MNIST, 1.386, 1.381],
    [20, MNIST, 2.155, 2.141],
    [10, MNIST, 11.19, 11.11],
  ])('%d projections on %j give ε = %d within 1%%', (projections, run, upper, lower) => {
    const epsilon = accountant.epsilon(mechanismOf(projections, ...run), 1e-5);
    expect(epsilon).toBeGreaterThan(lower * (1 - 5e-4));
    expect(epsilon).toBeLessThan(1.01 * upper);
  });

  test.each([[IMDB], [MNIST]])('5 projections on %j give an ε above 100', (run) => {
    expect(accountant.epsilon(mechanismOf(5, ...run), 1e-5)).toBeGreaterThan(100);
  });

  test('composed δ matches', () => {
    expect(accountant.delta(mechanismOf(10, ...IMDB), 8) / 0.0432).toBeCloseTo(1, 1);
    expect(accountant.delta(mechanismOf(30, ...IMDB), 8) / 1.11e-3).toBeCloseTo(1, 1);
  });

  test('many projections come down to exact clipping, from above', () => {
    const [noiseMultiplier, samplingRate, steps] = IMDB;
    const exact = epsilonFor({ noiseMultiplier, samplingRate, steps, delta: 1e-5 });
    expect(exact).toBeCloseTo(8.875, 1);
    expectJustAbove(accountant.epsilon(mechanismOf(10_000, ...IMDB), 1e-5), exact, 0.003);
  });

  test('no noise is not private', () => {
    expect(accountant.epsilon(mechanismOf(30, 0, 0.01, 10), 1e-5)).toBe(Infinity);
  });
});

describe('a run', () => {
  const startWith = (plugins, options) =>
    h.start(h.linearModel(2), [jlClip(), ...plugins], [[3, 4]], { noiseMultiplier: 1, ...options });

  test('reports the ε of its own event', async () => {
    const { epsilon } = await h.plan(jlClip(), MNIST[1], MNIST[2], { noiseMultiplier: 1.1 });
    expect(epsilon).toBe(accountant.epsilon(mechanismOf(30, ...MNIST), 1e-5));
  });

  test.each([
    ['plain PLD', pldAccountant()],
    ['Rényi', rdpAccountant()],
    ['Rényi with the definition', rdpAccountant({ definitions })],
    ['moments', momentsAccountant()],
  ])('is refused by the %s accountant', (_name, other) =>
    expect(startWith([], { accountant: other })).rejects.toThrow(/jl-gaussian/),
  );

  test.each([
    { kind: 'fixed-size', datasetSize: 100, batchSize: 10 },
    { kind: 'truncated-poisson', datasetSize: 100, rate: 0.1, maxBatchSize: 20 },
    { kind: 'epochs', stepsPerEpoch: 10, sameOrder: false },
    { kind: 'balls-in-bins', bins: 10 },
    { kind: 'cyclic-poisson', groups: 2, rate: 0.1 },
  ])('is refused with $kind sampling', (law) =>
    expect(startWith([], { sampler: { law } })).rejects.toThrow(/No sound privacy analysis/),
  );

  test('is refused with other noise or a second sum, even if no trait says so', async () => {
    const noise = { law: { kind: 'custom', name: 'other', parameters: null } };
    const measure = { sums: () => [{ name: 'count', shapes: {}, bound: 1 }] };
    for (const other of [
      { name: 'other', slots: ['noise'], setup: () => ({ noise }) },
      { name: 'other', setup: () => ({ measure }) },
    ]) {
      await expect(startWith([other])).rejects.toThrow(/No sound privacy analysis/);
    }
  });
});
