import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { composeMechanisms, planFilter, pldAccountant, rdpAccountant } from '../src';
import { gdpBound } from '../src/adaptive/gdp';
import { gaussianDelta, normalQuantile } from '../src/numerics';

const pld = pldAccountant();
const of = (event, adjacency = 'add-remove') => ({ adjacency, event });
const gaussian = (noiseMultiplier) => ({ kind: 'gaussian', noiseMultiplier });
const laplace = (epsilon) => ({ kind: 'laplace', noiseMultiplier: 1 / epsilon });
const dpsgd = (samplingRate, sigma, count) => ({
  kind: 'repeated',
  count,
  event: { kind: 'poisson', samplingRate, event: gaussian(sigma) },
});
const runs = fc
  .tuple(
    fc.constantFrom(0.003, 0.03, 0.3),
    fc.double({ min: 0.7, max: 6, noNaN: true }),
    fc.integer({ min: 1, max: 300 }),
  )
  .map((settings) => dpsgd(...settings));

describe('the μ of a plan', () => {
  it('is exact for Gaussian releases, and doubles under replace-one', () => {
    const event = { kind: 'repeated', count: 9, event: gaussian(6) };
    expect(gdpBound(of(event), 1e-9, pld)).toBeCloseTo(0.5, 12);
    expect(gdpBound(of(event, 'replace-one'), 1e-9, pld)).toBeCloseTo(1, 12);
  });

  it.each([0.1, 1, 3])('is that of the closed form for Laplace noise at ε = %s', (epsilon) => {
    // The two curves touch where both kinds of error are equal, at e^(−ε/2) / 2.
    const exact = -2 * normalQuantile(Math.exp(-epsilon / 2) / 2);
    const mu = gdpBound(of(laplace(epsilon)), 1e-12, pld);
    expect(mu).toBeGreaterThanOrEqual(exact);
    expect(mu).toBeLessThan(1.001 * exact);
  });

  it('gives a curve above the run’s own at every ε, and 1% less does not', () => {
    const adjacencies = fc.constantFrom('add-remove', 'replace-one');
    const property = fc.property(runs, adjacencies, (event, adjacency) => {
      const [run, tail] = [of(event, adjacency), 1e-8];
      const mu = gdpBound(run, tail, pld);
      const end = pld.epsilon(run, tail);
      // Off the bound's own grid, and each from a composition of its own.
      const points = [0, 0.013, 0.31, 0.52, 0.67, 0.79, 0.87, 0.93, 1.2].map((part) => part * end);
      const deltas = points.map((epsilon) => pld.delta(run, epsilon));
      const covers = (m) => points.every((at, i) => deltas[i] <= tail + gaussianDelta(at, m));
      expect([covers(1.0003 * mu), covers(0.99 * mu)]).toEqual([true, false]);
    });
    fc.assert(property, { numRuns: 12, seed: 1 });
  });

  it('is infinite for what fails outright more often than the tail allows', () => {
    const profile = () => ({ remove: (epsilon) => 1e-6 + gaussianDelta(epsilon, 1) });
    const definitions = [{ name: 'leaky', adjacencies: ['add-remove'], profile }];
    const leaky = of({ kind: 'custom', name: 'leaky', parameters: null });
    expect(gdpBound(leaky, 1e-7, pldAccountant({ definitions }))).toBe(Infinity);
    expect(gdpBound(leaky, 1.1e-6, pldAccountant({ definitions }))).toBeCloseTo(1, 2);
    expect(gdpBound(of(dpsgd(0.1, 0, 3)), 1e-7, pld)).toBe(Infinity);
  });
});

describe('planFilter', () => {
  it('is never below the ε of the same plans fixed in advance, and grows with each plan', () => {
    const plans = fc.array(fc.oneof(runs, fc.constantFrom(laplace(0.5), gaussian(3))), {
      minLength: 2,
      maxLength: 4,
    });
    const property = fc.property(plans, (events) => {
      const [all, filter] = [events.map((event) => of(event)), planFilter()];
      const epsilon = filter.epsilon(all, 1e-6);
      expect(epsilon).toBeGreaterThan(pld.epsilon(composeMechanisms(all), 1e-6));
      expect(epsilon).toBeGreaterThan(filter.epsilon(all.slice(0, -1), 1e-6));
    });
    fc.assert(property, { numRuns: 10, seed: 1 });
  });

  it('reads every plan under the widest adjacency', () => {
    const plans = [of(gaussian(4), 'replace-one'), of(gaussian(4))];
    const exact = pld.epsilon(of(gaussian(Math.SQRT2)), 1e-6);
    expect(planFilter().total(plans, 1e-6)).toBeCloseTo(exact, 9);
    expect(planFilter().epsilon(plans, 1e-6) / exact).toBeCloseTo(1.004, 2);
  });

  it('admits any plan that stays within what it calls spare', () => {
    const [earlier, filter] = [[of(dpsgd(0.1, 4, 100)), of(laplace(0.2))], planFilter()];
    const [epsilon, delta] = [filter.spareEpsilon(earlier, 3, 1e-5), filter.spareDelta(2, 1e-5)];
    const unit = of({ kind: 'renyi', order: 40, divergence: 1 });
    const divergence = epsilon - (rdpAccountant().epsilon(unit, delta) - 1);
    const total = filter.epsilon([...earlier, of({ ...unit.event, divergence })], 1e-5);
    expect(total).toBeLessThanOrEqual(3);
    expect(total).toBeCloseTo(3, 6);
  });
});
