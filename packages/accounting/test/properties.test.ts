import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  epsilonFor,
  optimisticEstimate,
  pldAccountant,
  type PrivacyEvent,
  rdpAccountant,
} from '../src';
import {
  composed,
  custom,
  dpsgd,
  expectBetween,
  gaussian,
  opaqueGaussian,
  poisson,
  repeated,
  under,
} from './mechanisms';

const logUniform = (low: number, high: number) =>
  fc.integer({ min: 0, max: 1000 }).map((i) => low * (high / low) ** (i / 1000));
const steps = logUniform(1, 3000).map(Math.round);
const delta = logUniform(1e-12, 1e-3);
const segment = {
  noiseMultiplier: logUniform(0.5, 20),
  samplingRate: logUniform(1e-3, 0.9),
  steps,
};
const query = fc.record({ ...segment, delta });
const pld = pldAccountant({ definitions: [opaqueGaussian] });

describe('properties', () => {
  it('ε is monotone in σ, q, steps and δ', () => {
    fc.assert(
      fc.property(query, logUniform(1.01, 1.1), (base, factor) => {
        const epsilon = epsilonFor(base);
        const changed = (change) => epsilonFor({ ...base, ...change });
        expect(changed({ noiseMultiplier: base.noiseMultiplier * factor })).toBeLessThanOrEqual(
          epsilon,
        );
        expect(changed({ delta: base.delta * factor ** 8 })).toBeLessThanOrEqual(epsilon);
        expect(changed({ samplingRate: base.samplingRate * factor })).toBeGreaterThanOrEqual(
          epsilon,
        );
        expect(changed({ steps: Math.ceil(base.steps * factor) })).toBeGreaterThanOrEqual(epsilon);
      }),
      { numRuns: 25 },
    );
  });

  it('optimistic ≤ exact ≤ pessimistic, and both are close', () => {
    fc.assert(
      fc.property(logUniform(0.05, 20), steps, logUniform(1e-30, 1e-3), (mu, count, delta) => {
        const exact = pld.epsilon(under(gaussian(1 / mu)), delta);
        const mechanism = under(repeated(count, custom('opaque', mu / Math.sqrt(count))));
        const lower = optimisticEstimate(mechanism, delta, { definitions: [opaqueGaussian] });
        expectBetween(lower.estimatedEpsilon, 0.99 * exact, exact, 0);
        expectBetween(pld.epsilon(mechanism, delta), exact * (1 - 1e-9), exact, 0.002);
        expectBetween(pld.delta(mechanism, exact), delta * (1 - 1e-7), delta, 0.1);
      }),
      { numRuns: 25 },
    );
  });

  it('the order and grouping of a composition are irrelevant', () => {
    fc.assert(
      fc.property(
        fc.array(fc.record(segment), { minLength: 2, maxLength: 4 }),
        delta,
        (segments, delta) => {
          const split = segments.flatMap((s) => [
            { ...s, steps: 1 },
            { ...s, steps: s.steps - 1 },
          ]);
          expect(epsilonFor({ segments: split.reverse(), delta })).toBe(
            epsilonFor({ segments, delta }),
          );
        },
      ),
      { numRuns: 10 },
    );
  });

  it('δ(ε) inverts ε(δ)', () => {
    fc.assert(
      fc.property(query, (q) => {
        const epsilon = epsilonFor(q);
        fc.pre(epsilon > 0);
        expect(
          pld.delta(dpsgd(q.noiseMultiplier, q.samplingRate, q.steps), epsilon) / q.delta,
        ).toBeCloseTo(1, 1);
      }),
      { numRuns: 15 },
    );
  });

  it('no Rényi bound is below the optimistic estimate, for any event or adjacency', () => {
    const noises = (sigma: number): PrivacyEvent[] => [
      gaussian(sigma),
      { kind: 'laplace', noiseMultiplier: sigma },
      { kind: 'discrete-gaussian', sigma: 2 * sigma, sensitivity: 2 },
    ];
    const samplings = (event: PrivacyEvent): PrivacyEvent[] => [
      event,
      poisson(0.05, event),
      { kind: 'fixed-size', datasetSize: 100, batchSize: 5, event },
      { kind: 'truncated-poisson', datasetSize: 100, samplingRate: 0.05, maxBatchSize: 7, event },
    ];
    const mixture = {
      kind: 'gaussian-mixture',
      standardDeviation: 3,
      sensitivities: [0, 1, 2],
      probabilities: [0.9, 0.08, 0.02],
    } as const;
    const mechanisms = [...noises(3).flatMap(samplings), mixture]
      .flatMap((event) =>
        (['add-remove', 'replace-one'] as const).map((a) => under(repeated(40, event), a)),
      )
      .filter((mechanism) => pld.refusal(mechanism) === undefined);
    expect(mechanisms).toHaveLength(22);
    for (const mechanism of mechanisms) {
      const lower = optimisticEstimate(mechanism, 1e-6).estimatedEpsilon;
      expectBetween(pld.epsilon(mechanism, 1e-6), lower, lower, 0.02);
      expect(rdpAccountant().epsilon(mechanism, 1e-6)).toBeGreaterThan(lower);
    }
  });

  it('grouping a long schedule errs upward, by under 0.5%', () => {
    const sigmas = Array.from({ length: 400 }, (_, t) => 1 + t / 40_000);
    const run = (sigma: number, count: number) => dpsgd(sigma, 0.01, count).event;
    const grouped = pld.epsilon(under(composed(...sigmas.map((sigma) => run(sigma, 1)))), 1e-5);
    // Each block of ten is credited with its most noise, so this is too low.
    const blocks = sigmas.filter((_, t) => t % 10 === 9).map((sigma) => run(sigma, 10));
    expectBetween(grouped, pld.epsilon(under(composed(...blocks)), 1e-5));
  });
});
