import { describe, expect, it } from 'vitest';
import {
  epsilonFor,
  epsilonFromJson,
  epsilonToJson,
  gaussianAccountant,
  maxBatchSize,
  momentsAccountant,
  noiseMultiplierFor,
  optimisticEstimate,
  pldAccountant,
  type PrivacyEvent,
  rdpAccountant,
  zcdpAccountant,
} from '../src';
import { composed, dpsgd, expectBetween, gaussian, under } from './mechanisms';

const query = { noiseMultiplier: 1, samplingRate: 0.2, steps: 500, delta: 1e-5 };
const accountants = [
  pldAccountant(),
  rdpAccountant(),
  momentsAccountant(),
  zcdpAccountant(),
  gaussianAccountant(),
];

describe('extremes', () => {
  it('q = 0.2, σ = 1 and 500 steps give a finite, tight bound', () => {
    const mechanism = dpsgd(1, 0.2, 500);
    const epsilon = epsilonFor(query);
    expectBetween(epsilon, optimisticEstimate(mechanism, 1e-5).estimatedEpsilon);
    expectBetween(rdpAccountant().epsilon(mechanism, 1e-5), epsilon, epsilon, 0.2);
  });

  it('a target of ε = 1000 is met', () => {
    const noiseMultiplier = noiseMultiplierFor({ ...query, epsilon: 1000 });
    expectBetween(epsilonFor({ ...query, noiseMultiplier }), 999, 1000, 0);
  });

  it('σ = 0 gives Infinity, which survives JSON', () => {
    for (const accountant of accountants) {
      expect(accountant.epsilon(under(gaussian(0)), 1e-5)).toBe(Infinity);
      expect(accountant.delta(under(gaussian(0)), 10)).toBe(1);
    }
    const epsilon = epsilonFor({ ...query, noiseMultiplier: 0, samplingRate: 1e-12 });
    expect(epsilonFromJson(JSON.parse(JSON.stringify(epsilonToJson(epsilon))))).toBe(Infinity);
    expect(epsilonFromJson(epsilonToJson(2.5))).toBe(2.5);
    expect(() => epsilonFromJson(JSON.parse(JSON.stringify(epsilon)))).toThrow(/not null/);
    expect(() => epsilonToJson(NaN)).toThrow(/epsilon must/);
  });

  it.each([
    [1e-300, 0.5, 10, 1e-5],
    [1e-4, 0.01, 1000, 1e-5],
    [0.01, 0.01, 1000, 1e-5],
    [0.1, 0.5, 1e6, 1e-5],
    [1e300, 0.5, 10, 1e-5],
    [1e6, 1e-9, 1000, 1e-20],
    [1, 1e-300, 10, 1e-5],
    [1, 1 - 1e-16, 10, 1e-5],
    [1, 0.01, 1000, 1e-100],
    [1, 0.01, 1000, 0.999],
    [2, 1e-5, 1e9, 1e-9],
    [2, 1e-5, 1e15, 1e-9],
  ])(
    'σ %d, q %d, %d steps, δ %d is between one step and the Rényi bound',
    (sigma, rate, steps, delta) => {
      const epsilon = pldAccountant().epsilon(dpsgd(sigma, rate, steps), delta);
      const renyi = rdpAccountant().epsilon(dpsgd(sigma, rate, steps), delta);
      expectBetween(epsilon, pldAccountant().epsilon(dpsgd(sigma, rate, 1), delta), renyi, 0);
    },
  );

  it('gives ε = 0 when nothing is released', () => {
    expect(epsilonFor({ ...query, steps: 0, noiseMultiplier: 0 })).toBe(0);
    expect(epsilonFor({ ...query, samplingRate: 0 })).toBe(0);
    expect(epsilonFor({ segments: [], delta: 1e-5 })).toBe(0);
  });

  it('takes events nested 20,000 deep', () => {
    let event: PrivacyEvent = composed();
    for (let i = 0; i < 20_000; i++) event = composed(event, gaussian(Math.sqrt(20_000)));
    expect(pldAccountant().epsilon(under(event), 1e-5)).toBeCloseTo(4.377178, 5);
  });
});

describe('bad input', () => {
  it.each([
    ['noiseMultiplier', [NaN, -1, Infinity, '1', undefined, null], /noiseMultiplier must/],
    ['samplingRate', [NaN, -0.1, 1.1, undefined], /samplingRate must/],
    ['steps', [NaN, -1, 2.5, Infinity, undefined], /number of steps must/],
    ['delta', [NaN, 0, 1, -1e-5, 1e-200, undefined], /delta must/],
  ])('names a bad %s', (name, values, message) => {
    for (const value of values)
      expect(() => epsilonFor({ ...query, [name]: value })).toThrow(message);
  });

  it.each([NaN, 0, -1, Infinity])('names a target ε of %d', (epsilon) => {
    expect(() => noiseMultiplierFor({ ...query, epsilon })).toThrow(/epsilon must/);
  });

  it('says when a target is out of reach', () => {
    expect(() => noiseMultiplierFor({ ...query, epsilon: 1e-12, delta: 1e-20 })).toThrow(
      /No amount of noise/,
    );
  });

  it.each([
    [
      {
        kind: 'gaussian-mixture',
        standardDeviation: 1,
        sensitivities: [0, 1],
        probabilities: [0.5, 0.4],
      },
      /sum of the probabilities/,
    ],
    [
      {
        kind: 'gaussian-mixture',
        standardDeviation: 1,
        sensitivities: [1],
        probabilities: [0.5, 0.5],
      },
      /number of probabilities/,
    ],
    [
      { kind: 'fixed-size', datasetSize: 5, batchSize: 6, event: gaussian(1) },
      /batchSize must be at most 5/,
    ],
    [{ kind: 'discrete-gaussian', sigma: 1, sensitivity: 0.5 }, /whole number/],
    [{ kind: 'renyi', order: 1, divergence: 1 }, /order must be above 1/],
    [{ kind: 'exotic' }, /"exotic" is not a kind/],
  ])('explains a malformed event: %#', (event, message) => {
    const mechanism = under(event as PrivacyEvent);
    expect(pldAccountant().refusal(mechanism)).toMatch(message);
    expect(() => pldAccountant().epsilon(mechanism, 1e-5)).toThrow(message);
  });

  it('checks options', () => {
    expect(() => pldAccountant().epsilon(gaussian(1) as never, 1e-5)).toThrow(
      /adjacency is one of/,
    );
    expect(() => rdpAccountant({ orders: [1] })).toThrow(/order must/);
    expect(() => epsilonFor({ ...query, segments: [query] })).toThrow(/not both/);
    expect(() =>
      maxBatchSize({ datasetSize: 5, expectedBatchSize: 6, steps: 1, epsilon: 1, delta: 1e-5 }),
    ).toThrow(/at most 5/);
  });

  it('has the accountants without amplification refuse sampling', () => {
    for (const accountant of [zcdpAccountant(), gaussianAccountant()]) {
      expect(accountant.refusal(dpsgd(1, 0.1, 10))).toMatch(/poisson event. Use pldAccountant/);
    }
  });
});
