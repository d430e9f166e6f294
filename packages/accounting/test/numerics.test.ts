import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  gaussianDelta,
  logGamma,
  normalCdf,
  normalLogCdf,
  normalQuantile,
  renyiToEpsilon,
} from '../src/numerics';
import { binomialLogTail } from '../src/numerics/binomial';
import { convolve } from '../src/pld/convolve';
import special from './fixtures/special.json';

// The fixture was computed with mpmath at 60 digits.
describe('numerics', () => {
  it.each(special.normal)('Φ(%d) has relative accuracy', (x, cdf, logCdf) => {
    expect(normalCdf(x) / cdf).toBeCloseTo(1, 12);
    expect(normalLogCdf(x) / logCdf).toBeCloseTo(1, 12);
    if (x < 4) expect(normalQuantile(cdf)).toBeCloseTo(x, 11);
  });

  it('handles the ends of the normal distribution', () => {
    expect([normalCdf(-Infinity), normalCdf(Infinity)]).toEqual([0, 1]);
    expect([normalQuantile(0), normalQuantile(1)]).toEqual([-Infinity, Infinity]);
    expect(normalLogCdf(-1000)).toBeCloseTo(-500007.826695, 5);
    expect(() => normalQuantile(NaN)).toThrow(/probability/);
  });

  it.each(special.logGamma)('ln Γ(%d)', (x, wanted) => {
    expect(logGamma(x) / wanted).toBeCloseTo(1, 13);
  });

  it.each(special.gaussianDelta)('the Gaussian curve at ε = %d, μ = %d', (epsilon, mu, wanted) => {
    expect(gaussianDelta(epsilon, mu) / wanted).toBeCloseTo(1, 9);
  });

  it('converts a Rényi bound', () => {
    const bound = { order: 5, divergence: 2 };
    expect(renyiToEpsilon(bound, 1e-5, 'classic')).toBeCloseTo(2 + Math.log(1e5) / 4, 12);
    expect(renyiToEpsilon(bound, 1e-5)).toBeCloseTo(2 + Math.log(0.8) + Math.log(1e5 / 5) / 4, 12);
  });

  it('gives binomial tails on both sides of the mean', () => {
    expect(Math.exp(binomialLogTail(10, 0.2, 3))).toBeCloseTo(0.1208738816, 12);
    expect(Math.exp(binomialLogTail(10, 0.5, 1))).toBeCloseTo(1 - 11 / 1024, 12);
    expect(binomialLogTail(2000, 0.1, 1999)).toBeCloseTo(2000 * Math.log(0.1), 9);
  });

  it('convolves within the round-off that it declares', () => {
    const length = fc.integer({ min: 1, max: 700 });
    const masses = (size: number, seed: number) =>
      Float64Array.from({ length: size }, (_, i) => Math.sin(seed + i * i) ** 8);
    fc.assert(
      fc.property(length, length, (m, n) => {
        const [a, b] = [masses(m, 1), masses(n, 2)];
        const direct = new Float64Array(m + n - 1);
        a.forEach((x, i) => b.forEach((y, j) => (direct[i + j] += x * y)));
        const result = convolve(a, b);
        const error = direct.reduce((sum, mass, i) => sum + Math.abs(mass - result.masses[i]), 0);
        expect(error).toBeLessThanOrEqual(result.roundOff);
        expect(result.roundOff).toBeLessThan(1e-12 * m * n);
      }),
      { numRuns: 40 },
    );
  });
});
