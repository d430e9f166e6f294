import { pldAccountant, rdpAccountant } from '@privgrad/accounting';
import { gaussianDelta } from '@privgrad/accounting/numerics';
import { createRandom } from '@privgrad/core';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { boundsOf, epsilonOf } from '../src/bins/bounds';
import { envelopeOf } from '../src/bins/conditional';
import { historiesOf, stepPairs } from '../src/bins/hazards';
import { mixtureOf, normsOf } from '../src/bins/mixture';
import { samplesNeeded, simulate } from '../src/bins/monte-carlo';
import { estimatorOf, fixedDraws } from '../src/bins/proposal';
import { removeDivergences } from '../src/bins/renyi';
import { amplifiedObjective } from '../src/bins/tune';
import * as mf from '../src/index';
import savedEvent from './fixtures/event-v1.json';
import { expectClose, explicit, product, range, sum, transpose } from './helpers';

const whole = (min, max) => fc.integer({ min, max });
const toeplitz = (steps, ...coefficients) => mf.toeplitzStrategy({ steps, coefficients });
const runs = fc
  .tuple(whole(1, 7), whole(1, 15), fc.array(whole(0, 12), { maxLength: 4 }))
  .map(([bins, steps, rest]) => ({
    bins,
    steps,
    strategy: toeplitz(steps, 1, ...rest.map((x) => x / 10)),
  }));

function meansOf(strategy, bins) {
  const rows = explicit(strategy);
  return range(bins).map((i) => rows.map((row) => sum(row.filter((_, j) => j % bins === i))));
}

describe('the dominating pair', () => {
  it('matches the explicit column sums, for partial epochs too', () => {
    fc.assert(
      fc.property(runs, ({ bins, steps, strategy }) => {
        const means = meansOf(strategy, bins);
        for (const form of [strategy, mf.matrixStrategy(explicit(strategy))]) {
          const { gram, meansAt } = mixtureOf(form, bins, steps);
          const close = { absolute: 1e-12 };
          expectClose(
            gram.flatMap((row) => [...row]),
            product(means, transpose(means)).flat(),
            close,
          );
          expectClose(
            range(steps).flatMap((t) => [...meansAt(t)]),
            transpose(means).flat(),
            close,
          );
        }
      }),
    );
  });

  it('has a Rényi program that equals brute force, and only rises when it is narrowed', () => {
    fc.assert(
      fc.property(runs, whole(2, 4), ({ bins, steps, strategy }, order) => {
        const pair = mixtureOf(strategy, bins, steps);
        const terms = range(bins ** order).map((code) => {
          const r = range(order).map((u) => Math.floor(code / bins ** u) % bins);
          return Math.exp(sum(r.flatMap((i, u) => r.slice(0, u).map((j) => pair.gram[i][j] / 9))));
        });
        const truth = Math.log(sum(terms) / terms.length) / (order - 1);
        const at = (width) => removeDivergences(pair, 3, width, 4)[order];
        expectClose(at(strategy.coefficients.length), truth, { relative: 1e-8, absolute: 1e-9 });
        for (const width of [1, 2, 3]) expect(at(width)).toBeGreaterThanOrEqual(truth);
      }),
    );
  });
});

describe('conditional composition', () => {
  it.each(['remove', 'add'])(
    'dominates the true posterior as often as promised: %s',
    (direction) => {
      const [bins, steps, sigma, failure, trials] = [3, 6, 1.5, 0.3, 3000];
      const strategy = toeplitz(steps, 1, 0.5);
      const means = meansOf(strategy, bins);
      const histories = historiesOf(mixtureOf(strategy, bins, steps), true);
      const pairs = stepPairs(histories, bins, sigma, failure, direction);
      const above = (values, weights, level) => sum(weights.filter((_, i) => values[i] > level));
      const random = createRandom(3);
      const failures = range(trials).filter(() => {
        const centre = direction === 'remove' ? means[random.integer(bins)] : range(steps).fill(0);
        const x = random.normals(steps).map((z, t) => centre[t] + sigma * z);
        return pairs.some((pair, t) => {
          const odds = means.map((m) =>
            Math.exp(sum(range(t).map((s) => m[s] * (x[s] - m[s] / 2))) / sigma ** 2),
          );
          const now = means.map((m) => m[t]);
          return now.some(
            (level) =>
              above(now, odds, level) / sum(odds) > above(pair.means, pair.weights, level) + 1e-9,
          );
        });
      }).length;
      expect(failures / trials).toBeLessThan(failure);
      expect(failures).toBeGreaterThan(0);
    },
  );

  it('groups steps under a mixture that dominates each', () => {
    const pair = fc
      .array(fc.tuple(whole(0, 99), whole(1, 9)), { minLength: 1, maxLength: 12 })
      .map((parts) => ({
        means: parts.map(([mean]) => mean / 50),
        weights: parts.map(([, w]) => w / sum(parts.map((part) => part[1]))),
      }));
    const above = ({ means, weights }, level) => sum(weights.filter((_, i) => means[i] > level));
    fc.assert(
      fc.property(fc.array(pair, { minLength: 1, maxLength: 6 }), (pairs) => {
        const envelope = envelopeOf(pairs);
        expect(sum(envelope.weights)).toBeCloseTo(1, 12);
        const gaps = pairs.flatMap((one) =>
          range(100).map((k) => above(envelope, k / 50) - above(one, k / 50)),
        );
        expect(Math.min(...gaps)).toBeGreaterThan(-1e-12);
      }),
    );
  });

  it('beats the Rényi bound at small ε', () => {
    const boundsAt = boundsOf(mixtureOf(toeplitz(100, 1), 100, 100));
    const epsilon = (failure) => epsilonOf(boundsAt(3, failure).add, 1e-5);
    expect(epsilon(5e-6)).toBeLessThan(0.9 * epsilon(undefined));
  });
});

describe('the deterministic ε', () => {
  const settings = [
    [toeplitz(16, 1), 16, 1],
    [toeplitz(24, 1), 24, 3],
    [toeplitz(24, 1), 8, 4],
    [mf.squareRootStrategy({ steps: 20, bands: 3 }), 10, 2.5],
    [mf.squareRootStrategy({ steps: 12, bands: 3 }), 12, 8],
    [mf.inverseSquareRootStrategy({ steps: 18, bands: 3 }), 6, 6],
    [mf.optimalBltStrategy({ steps: 20 }), 20, 5],
    [mf.optimalBandedStrategy({ steps: 16, bands: 2 }), 8, 1],
  ];

  it.each(settings)(
    'lies between simulation and no amplification %#',
    async (strategy, bins, sigma) => {
      const [delta, epochs] = [3e-3, strategy.steps / bins];
      const pair = mixtureOf(strategy, bins, strategy.steps);
      const bounds = boundsOf(pair)(sigma, delta / 2);
      const epsilon = mf.ballsInBinsEpsilon({ strategy, bins, epochs, sigma, delta });
      const mu = Math.sqrt(normsOf(pair).most) / sigma;
      expect(gaussianDelta(epsilon, mu)).toBeGreaterThanOrEqual(delta * (1 - 1e-6));
      for (const at of [epsilon, epsilon / 2]) {
        const estimate = await simulate(pair, sigma, at, 20_000, createRandom(5), {});
        for (const direction of ['remove', 'add']) {
          const least = estimate[direction] - 4 * estimate.standardError;
          expect(at === epsilon ? delta : bounds[direction](at)).toBeGreaterThan(least);
        }
      }
    },
  );

  it('stays above importance sampling far into the tail', () => {
    for (const [strategy, bins, sigma] of settings) {
      const pair = mixtureOf(strategy, bins, strategy.steps);
      const query = { strategy, bins, epochs: strategy.steps / bins, sigma, delta: 1e-7 };
      const estimate = estimatorOf(pair, fixedDraws(4096, bins))(sigma);
      expect(estimate(mf.ballsInBinsEpsilon(query))).toBeLessThan(1.2e-7);
    }
  });

  it('is the Gaussian mechanism for one bin, and ignores a common scale', () => {
    const query = { coefficients: [1], bins: 1, epochs: 4, sigma: 2, delta: 1e-5 };
    expect(mf.ballsInBinsEpsilon(query)).toBeCloseTo(4.37717809568, 6);
    const banded = { coefficients: [1, 0.5], bins: 5, epochs: 2, sigma: 2, delta: 1e-5 };
    const scaled = { ...banded, coefficients: [4, 2], sigma: 8 };
    expectClose(mf.ballsInBinsEpsilon(scaled), mf.ballsInBinsEpsilon(banded), { relative: 1e-3 });
  });

  it('is infinite without noise, and ends for extreme noise', () => {
    const at = (sigma) =>
      mf.ballsInBinsEpsilon({ coefficients: [1, 0.5], bins: 4, epochs: 2, sigma, delta: 1e-5 });
    expect([at(0), at(1e9)]).toEqual([Infinity, 0]);
    expect(at(1e-3)).toBeGreaterThan(1e6);
    expect(at(1e-3)).toBeLessThan(2e6);
  });

  it('of a saved version 1 event is the direct one, and composes', () => {
    const definitions = [mf.ballsInBinsDefinition];
    const query = { coefficients: [1, 0.5], bins: 25, epochs: 4, sigma: 3, delta: 1e-5 };
    const direct = mf.ballsInBinsEpsilon(query);
    const accountant = pldAccountant({ definitions });
    expectClose(accountant.epsilon(savedEvent, 1e-5), direct, { relative: 2e-3 });
    const twice = { ...savedEvent, event: { kind: 'repeated', count: 2, event: savedEvent.event } };
    expect(accountant.epsilon(twice, 1e-5)).toBeGreaterThan(1.3 * direct);
    expect(accountant.epsilon(twice, 1e-5)).toBeLessThan(2 * direct);
    expect(rdpAccountant({ definitions }).epsilon(savedEvent, 1e-5)).toBeGreaterThan(1.18);
    expect(accountant.refusal({ ...savedEvent, adjacency: 'replace-one' })).toMatch(/no proof/);
  });

  it.each([
    [{ coefficients: [1, -0.5] }, /negative entries/],
    [{ coefficients: [0, 1] }, /singular/],
    [{ strategy: mf.treeStrategy({ steps: 8 }) }, /square strategy/],
    [{ strategy: toeplitz(7, 1) }, /horizon of 7/],
    [{}, /either coefficients or a strategy/],
    [{ coefficients: [1], sigma: NaN }, /sigma/],
    [{ coefficients: [1], bins: 5000 }, /at most 2048 bins/],
  ])('refuses bad input %#', (given, reason) => {
    const query = { bins: 4, epochs: 2, sigma: 1, delta: 1e-5, ...given };
    expect(() => mf.ballsInBinsEpsilon(query)).toThrow(reason);
  });
});

describe('Monte Carlo', () => {
  const claim = { coefficients: [1], bins: 2, epochs: 1, sigma: 1, epsilon: 1 };

  it("needs the paper's number of samples", () => {
    expectClose([samplesNeeded(1e-5, 1.25), samplesNeeded(1e-3, 1.25)], [6.51e7, 4.054e5], {
      relative: 1e-3,
    });
  });

  it('passes a true claim, with progress', async () => {
    const seen = [];
    const onProgress = (progress) => seen.push(progress);
    const result = await mf.verifyBallsInBins({
      ...claim,
      delta: 0.1,
      samples: 50_000,
      onProgress,
    });
    expect(result.kind).toBe('verified');
    expect(2 * result.failureProbability).toBeLessThanOrEqual(0.1);
    expect(seen.at(-1)).toEqual({ done: 50_000, samples: 50_000 });
  });

  it('fails a claim that holds in one direction only', async () => {
    // The true values are 0.0592 and 0.0502, and the threshold is 0.0547.
    const query = { ...claim, delta: 0.082, samples: 100_000 };
    await expect(mf.verifyBallsInBins(query)).rejects.toThrow(/Verification failed/);
  });

  it('refuses too few samples, and a seed', async () => {
    const query = { ...claim, epsilon: 9, delta: 1e-3 };
    await expect(mf.verifyBallsInBins({ ...query, samples: 1000 })).rejects.toThrow(/at least/);
    await expect(mf.verifyBallsInBins({ ...query, seed: 1 })).rejects.toThrow(/no option "seed"/);
  });

  it('can be cancelled', async () => {
    const controller = new AbortController();
    const control = { signal: controller.signal, onProgress: () => controller.abort() };
    await expect(mf.verifyBallsInBins({ ...claim, delta: 1e-9, ...control })).rejects.toThrow(
      /abort/,
    );
  });

  it('proposes from importance sampling that matches quadrature and the Gaussian tail', () => {
    const two = estimatorOf(mixtureOf(toeplitz(2, 1), 2, 2), fixedDraws(40_000, 2));
    expectClose(two(1)(1), 0.0592065, { relative: 0.03 });
    const one = estimatorOf(mixtureOf(toeplitz(1, 1), 1, 1), fixedDraws(400_000, 1));
    expectClose(one(1)(5.5), gaussianDelta(5.5, 1), { relative: 0.03 });
  });
});

describe('tuning', () => {
  const target = { bins: 8, epsilon: 0.5, delta: 1e-4 };

  it('has an implicit gradient that matches solving for σ again', () => {
    const strategyAt = (x) => toeplitz(16, 1, ...x.map(Math.exp));
    const objective = amplifiedObjective(strategyAt, target, fixedDraws(2048, 8));
    const at = Float64Array.of(-1, -1.5);
    const moved = (i, by) => objective(at.map((x, j) => x + (i === j ? by : 0))).value;
    const differences = [0, 1].map((i) => (moved(i, 1e-3) - moved(i, -1e-3)) / 2e-3);
    expectClose([...objective(at).gradient], differences, { absolute: 2e-3 });
  });

  it.each([{ buffers: 2 }, { bands: 6 }])('lowers the error on fresh draws: %o', (family) => {
    const participation = { kind: 'fixed-epochs', stepsPerEpoch: 8 };
    const optimize = family.bands ? mf.optimalToeplitzStrategy : mf.optimalBltStrategy;
    const before = optimize({ steps: 32, participation, ...family });
    const { strategy } = mf.tuneForBallsInBins({ ...target, epochs: 4, ...family, iterations: 8 });
    const fresh = createRandom('fresh').normals(8192 * 8);
    const logError = (s) => amplifiedObjective(() => s, target, fresh)(new Float64Array(0)).value;
    expect(logError(strategy)).toBeLessThan(logError(before) - 0.02);
  });
});
