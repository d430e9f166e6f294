import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  type Accountant,
  calibrateBatchSize,
  calibrateNoise,
  calibrateSteps,
  epsilonByStep,
  pldAccountant,
  rdpAccountant,
  tradeOffCurve,
} from '../src';
import { normalCdf, normalQuantile } from '../src/numerics';
import { composed, dpsgd, expectBetween, gaussian, repeated, under } from './mechanisms';

const pld = pldAccountant();
const delta = 1e-5;

describe('calibration', () => {
  it('lands on the safe side, and only just', () => {
    fc.assert(
      fc.property(
        fc.integer({ min: 1, max: 200 }),
        fc.integer({ min: 1, max: 500 }),
        fc.boolean(),
        (tenths, steps, renyi) => {
          const [epsilon, accountant] = [tenths / 10, renyi ? rdpAccountant() : pld];
          const mechanism = (sigma) => dpsgd(sigma, 0.05, steps);
          const sigma = calibrateNoise({ mechanism, epsilon, delta, accountant });
          expect(accountant.epsilon(mechanism(sigma), delta)).toBeLessThanOrEqual(epsilon);
          expect(accountant.epsilon(mechanism(sigma * 0.999), delta)).toBeGreaterThan(epsilon);
        },
      ),
      { numRuns: 12 },
    );
  });

  it('is safe with an accountant that is not monotone', () => {
    const jagged: Accountant = {
      ...pld,
      epsilon: (mechanism, at) => {
        const epsilon = pld.epsilon(mechanism, at);
        return epsilon * (1.2 + 0.2 * Math.sin(500 * epsilon));
      },
    };
    for (const epsilon of [0.5, 1, 2, 3, 5, 8]) {
      const mechanism = (sigma) => under(gaussian(sigma));
      const sigma = calibrateNoise({ mechanism, epsilon, delta, accountant: jagged });
      expect(jagged.epsilon(mechanism(sigma), delta)).toBeLessThanOrEqual(epsilon);
    }
  });

  it('finds the most steps, which may be none or all', () => {
    const mechanism = (steps) => dpsgd(1, 0.01, steps);
    const steps = calibrateSteps({
      mechanism,
      epsilon: 2,
      delta,
      maxSteps: Number.MAX_SAFE_INTEGER,
    });
    expect(pld.epsilon(mechanism(steps), delta)).toBeLessThanOrEqual(2);
    expect(pld.epsilon(mechanism(steps + 1), delta)).toBeGreaterThan(2);
    expect(calibrateSteps({ mechanism, epsilon: 0.1, delta, maxSteps: 100 })).toBe(0);
    expect(calibrateSteps({ mechanism, epsilon: 2, delta, maxSteps: 100 })).toBe(100);
    expect(calibrateSteps({ mechanism, epsilon: 2, delta, maxSteps: 0 })).toBe(0);
  });

  it('finds step counts in the millions', () => {
    const mechanism = (steps) => under(repeated(steps, gaussian(2000)));
    expect(calibrateSteps({ mechanism, epsilon: 4.3771782, delta, maxSteps: 1e9 })).toBe(4e6);
  });

  it('finds the largest batch size', () => {
    const mechanism = (size) => dpsgd(1, size / 60_000, 1000);
    // A rate of 0.01 costs 1.82824.
    expect(calibrateBatchSize({ mechanism, epsilon: 1.829, delta, maxBatchSize: 60_000 })).toBe(
      600,
    );
    expect(() =>
      calibrateBatchSize({ mechanism, epsilon: 1e-4, delta, maxBatchSize: 600 }),
    ).toThrow(/batches of 1/);
  });

  it('says when earlier releases leave nothing', () => {
    const mechanism = (sigma) => under(composed(gaussian(1), dpsgd(sigma, 0.01, 1000).event));
    expect(() => calibrateNoise({ mechanism, epsilon: 4, delta })).toThrow(/still gives ε = 4.37/);
  });
});

describe('epsilonByStep', () => {
  const mechanism = (steps) => under(repeated(steps, gaussian(20)));

  it('bounds every step from above, within the spacing', () => {
    const curve = epsilonByStep({ mechanism, steps: 500, delta });
    expect(curve).toHaveLength(501);
    curve.forEach((epsilon, t) => {
      const exact = pld.epsilon(mechanism(t), delta);
      expectBetween(epsilon, exact, exact, 0.05);
    });
  });

  it('computes every step when asked', () => {
    const curve = epsilonByStep({ mechanism, steps: 50, delta, spacing: 0 });
    curve.forEach((epsilon, t) => expect(epsilon).toBe(pld.epsilon(mechanism(t), delta)));
  });
});

describe('tradeOffCurve', () => {
  it.each([0.2, 1, 4])('lies just under the Gaussian curve for μ = %d', (mu) => {
    const curve = tradeOffCurve(under(gaussian(1 / mu)));
    for (const rate of [0, 1e-9, 1e-4, 0.01, 0.1, 0.3, 0.5, 0.9, 1]) {
      const exact = normalCdf(-normalQuantile(rate) - mu);
      expectBetween(curve(rate), exact - 0.005, exact, 0);
    }
  });

  it('lies under the threshold test on a sampled Gaussian, in both directions', () => {
    const curve = tradeOffCurve(dpsgd(1, 0.3, 1));
    for (const threshold of [-2, 0, 1, 3]) {
      const falsePositive = normalCdf(-threshold);
      const falseNegative = 0.7 * normalCdf(threshold) + 0.3 * normalCdf(threshold - 1);
      expect(curve(falsePositive)).toBeLessThanOrEqual(falseNegative);
      expect(curve(falseNegative)).toBeLessThanOrEqual(falsePositive);
    }
  });

  it('is 0 without noise, and the diagonal without a release', () => {
    expect(tradeOffCurve(under(gaussian(0)))(0.25)).toBe(0);
    expect(tradeOffCurve(under(composed()))(0.25)).toBeCloseTo(0.75, 12);
  });
});
