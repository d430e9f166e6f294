import { describe, expect, it } from 'vitest';
import { composeMechanisms, pldAccountant, rdpAccountant, renyiFilter } from '../src';
import type { Pair } from '../src/pairs';
import { momentOf } from '../src/renyi/moment';
import { composed, dpsgd, expectBetween, gaussian, repeated, tabulate, under } from './mechanisms';

const moment = (p: number[], q: number[], order: number) => {
  const oneWay = (a, b) =>
    Math.log(a.reduce((sum, mass, i) => sum + b[i] * (mass / b[i]) ** order, 0));
  return Math.max(oneWay(p, q), oneWay(q, p));
};

describe('Rényi moments', () => {
  it.each([1.05, 1.5, 2, 2.7, 5])(
    'of the sampled Gaussian match quadrature at order %d',
    (order) => {
      const exact = moment(
        tabulate([
          [0.9, 0],
          [0.1, 1.3],
        ]),
        tabulate([[1, 0]]),
        order,
      );
      const pair: Pair = { form: 'sampled', rate: 0.1, base: { form: 'gaussian', mu: 1.3 } };
      expectBetween(momentOf(pair, order), exact * (1 - 1e-9), exact, 1e-6);
    },
  );

  it.each([1.5, 2, 3, 8])(
    'of Laplace noise and its sampling cover quadrature at order %d',
    (order) => {
      const laplace = (mean) =>
        Array.from(
          { length: 60_000 },
          (_, i) => Math.exp(-Math.abs((i + 0.5) / 1000 - 30 - mean)) / 2000,
        );
      const [q, p] = [laplace(0), laplace(0.8)];
      const base: Pair = { form: 'laplace', epsilon: 0.8 };
      expect(momentOf(base, order)).toBeCloseTo(moment(p, q, order), 5);
      const sampled = moment(
        q.map((mass, i) => 0.8 * mass + 0.2 * p[i]),
        q,
        order,
      );
      expect(momentOf({ form: 'sampled', rate: 0.2, base }, order)).toBeGreaterThan(sampled - 1e-6);
      expect(momentOf({ form: 'swapped', rate: 0.2, base }, order)).toBeGreaterThan(sampled - 1e-6);
    },
  );

  it('uses a renyi event at its own order, and never above it', () => {
    const mechanism = under({ kind: 'renyi', order: 3.33, divergence: 1 });
    const classic = rdpAccountant({ conversion: 'classic' });
    const epsilon = 1 + Math.log(1e5) / 2.33;
    expect(classic.epsilon(mechanism, 1e-5)).toBeCloseTo(epsilon, 9);
    expect(classic.delta(mechanism, epsilon)).toBeCloseTo(1e-5, 12);
  });
});

describe('renyiFilter', () => {
  const budget = { epsilon: 2, delta: 1e-5, adjacency: 'add-remove' } as const;
  const run = (steps: number) => dpsgd(1.2, 0.01, steps).event;
  const mostAdmitted = (filter) => {
    let steps = 0;
    while (filter.admits(run(steps + 1))) steps++;
    return steps;
  };

  it.each([undefined, under(gaussian(6)), dpsgd(2, 0.01, 500)])(
    'admits just what Rényi accounting allows: %#',
    (spent) => {
      const filter = renyiFilter({ ...budget, expected: run(1500), spent });
      const steps = mostAdmitted(filter);
      const withSpent = (event) => composeMechanisms([...(spent ? [spent] : []), under(event)]);
      const atOrder = rdpAccountant({ orders: [filter.event.order] });
      expect(atOrder.epsilon(withSpent(run(steps)), 1e-5)).toBeLessThanOrEqual(2);
      expect(rdpAccountant().epsilon(withSpent(run(steps + 1)), 1e-5)).toBeGreaterThan(2);
      expectBetween(pldAccountant().epsilon(withSpent(filter.event), 1e-5), 1.9999, 2, 0);
    },
  );

  it('keeps the default accountant within ε for shuffles and for small and large budgets', () => {
    for (const epsilon of [0.05, 1, 50, 1000]) {
      const expected = repeated(10, gaussian(3));
      const { event } = renyiFilter({ epsilon, delta: 1e-6, adjacency: 'zero-out', expected });
      expect(pldAccountant().epsilon(under(event, 'zero-out'), 1e-6)).toBeLessThanOrEqual(epsilon);
    }
  });

  it('adds up unequal steps and rejects one with no noise', () => {
    const filter = renyiFilter({ ...budget, expected: run(1500) });
    const full = run(mostAdmitted(filter));
    expect(filter.admits(composed(full, dpsgd(1, 0.01, 1).event))).toBe(false);
    expect(filter.admits(dpsgd(0, 1e-9, 1).event)).toBe(false);
    expect(filter.admits(composed())).toBe(true);
  });

  it('says so when nothing is left', () => {
    for (const sigma of [0, 0.5]) {
      expect(() =>
        renyiFilter({ ...budget, expected: run(10), spent: under(gaussian(sigma)) }),
      ).toThrow(/nothing is left/);
    }
  });
});
