import { BudgetError, createLedger, createRandom } from '@privgrad/core';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { privateSearch } from '../src';
import { repeatLaw } from '../src/repeats';

const gaussian = (noiseMultiplier, adjacency = 'add-remove') => ({
  label: 'a count',
  mechanism: { adjacency, event: { kind: 'gaussian', noiseMultiplier } },
});

/** Generating functions with mean 5; the logarithmic γ was solved for apart from the code. */
const LOG_GAMMA = 0.069920314;
const LAWS = {
  geometric: (x) => (0.2 * x) / (1 - 0.8 * x),
  logarithmic: (x) => Math.log(1 - (1 - LOG_GAMMA) * x) / Math.log(LOG_GAMMA),
};

describe.each(Object.entries(LAWS))('%s repeats', (kind, generating) => {
  const law = repeatLaw(kind, 5);

  it('are drawn from that law', () => {
    const random = createRandom(1);
    const counts = Array.from({ length: 40_000 }, () => law.draw(random));
    const mean = (of) => counts.reduce((sum, count) => sum + of(count), 0) / counts.length;
    expect(Math.abs(mean((count) => count) - 5)).toBeLessThan(0.14);
    for (const x of [0.2, 0.6, 0.9])
      expect(mean((count) => x ** count)).toBeCloseTo(generating(x), 2);
  });

  it('keep the best of the worst trials within (ε, δ), by exact calculation', () => {
    const [epsilon, delta] = [1.5, 1e-3];
    const own = law.trialBudget(epsilon, delta);
    const likely = (1 - own.delta) / (1 + Math.exp(-own.epsilon));
    const unlikely = 1 - own.delta - likely;
    // Randomised response at the trial's budget, with its outcomes split and ranked in any way.
    const outcomes = (cut) => [
      [own.delta, 0],
      [0, own.delta],
      ...[cut, 1 - cut].flatMap((part) => [
        [part * likely, part * unlikely],
        [part * unlikely, part * likely],
      ]),
    ];
    const best = (masses) => {
      let below = 0;
      return masses.map((mass) => -generating(below) + generating((below += mass)));
    };
    const orders = fc.shuffledSubarray([0, 1, 2, 3, 4, 5], { minLength: 6 });
    let worst = 0;
    const property = fc.property(orders, fc.constantFrom(0.001, 0.1, 0.5), (order, cut) => {
      const [p, q] = [0, 1].map((side) => best(order.map((i) => outcomes(cut)[i][side])));
      const excess = p.reduce(
        (sum, mass, i) => sum + Math.max(0, mass - Math.exp(epsilon) * q[i]),
        0,
      );
      worst = Math.max(worst, excess);
      return excess <= delta;
    });
    fc.assert(property, { numRuns: 3000 });
    expect(worst).toBeGreaterThan(0.9 * delta);
  });
});

describe('privateSearch', () => {
  const options = (changes) => ({
    ledger: createLedger(),
    epsilon: 2,
    delta: 1e-6,
    candidates: [1, 2, 3],
    seed: 1,
    meanTrials: 20,
    repeats: 'geometric',
    async trial(candidate, { ledger }) {
      ledger.spend(gaussian(20));
      return { score: candidate === 1 ? NaN : -candidate, value: {} };
    },
    ...changes,
  });

  it('gives the best trial alone, and is charged once, in advance', async () => {
    const settings = options({ discard: vi.fn() });
    const trial = vi.fn((...args) => {
      expect(settings.ledger.epsilon(1.001e-6)).toBeCloseTo(2, 5);
      return settings.trial(...args);
    });
    const result = await privateSearch({ ...settings, trial });
    expect(result).toMatchObject({ candidate: 2, score: -2, epsilon: 2, delta: 1e-6 });
    const discarded = settings.discard.mock.calls.map(([value]) => value);
    expect(new Set([...discarded, result.value]).size).toBe(trial.mock.calls.length);
    expect(discarded).toHaveLength(trial.mock.calls.length - 1);
    settings.ledger.spend(gaussian(4));
    expect(settings.ledger.epsilon(1e-5)).toBeGreaterThan(2.9);
  });

  it('runs no trial past the ledger’s budget, or beside another adjacency', async () => {
    const trial = vi.fn();
    const small = createLedger({ budget: { epsilon: 1, delta: 1e-5 } });
    await expect(privateSearch(options({ ledger: small, trial }))).rejects.toThrow(BudgetError);
    const other = createLedger();
    other.spend(gaussian(9, 'replace-one'));
    await expect(privateSearch(options({ ledger: other, trial }))).rejects.toThrow(
      /no proof under replace-one/,
    );
    expect([trial.mock.calls.length, other.entries().length]).toEqual([0, 1]);
  });

  it('protects one unit, which the ledger and the trials must share', async () => {
    const people = createLedger();
    people.spend({ ...gaussian(9), unit: 'any one person' });
    const trialOn =
      (unit) =>
      async (_, { ledger }) => {
        ledger.spend({ ...gaussian(20), unit });
        return { score: 0, value: 0 };
      };
    const byRow = options({ ledger: people, trial: trialOn('any one example') });
    await expect(privateSearch(byRow)).rejects.toThrow(/ledger protects "any one person"/);
    expect(people.entries()).toHaveLength(1);
    await expect(privateSearch({ ...byRow, unit: 'any one person' })).rejects.toThrow(
      /A trial protects/,
    );
    const result = await privateSearch(
      options({ unit: 'any one person', trial: trialOn('any one person') }),
    );
    expect(result.statement).toMatch(/any one person/);
  });

  it.each([
    [/past the budget of 0.66/, (ledger) => ledger.spend(gaussian(4))],
    [/must train on the ledger/, () => {}],
    [/add-remove adjacency/, (ledger) => ledger.spend(gaussian(99, 'zero-out'))],
  ])('holds a trial to its terms: %s', (message, use) => {
    const trial = async (_, { ledger }) => (use(ledger), { score: 0, value: 0 });
    return expect(privateSearch(options({ trial }))).rejects.toThrow(message);
  });
});
