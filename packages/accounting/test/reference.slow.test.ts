import { describe, expect, it } from 'vitest';
import {
  epsilonFor,
  gaussianAccountant,
  maxBatchSize,
  noiseMultiplierFor,
  optimisticEstimate,
  pldAccountant,
  rdpAccountant,
  shuffleLowerBound,
} from '../src';
import { binomialLogTail } from '../src/numerics/binomial';
import reference from './fixtures/reference.json';
import { dpsgd, expectBetween, gaussian, poisson, repeated, under } from './mechanisms';

// The fixture's brackets come from dp_accounting 0.6.0 and from separate implementations of the
// papers' formulas. The true ε lies in [epsilonLower, epsilonUpper].
const pld = pldAccountant();
const run = (event, { steps, delta }) => pld.epsilon(under(repeated(steps, event)), delta);

describe('reference values', () => {
  it.each(reference.poissonGaussian)(
    'Poisson Gaussian: σ $noiseMultiplier, q $samplingRate, $steps steps, δ $delta',
    (c) => {
      expectBetween(epsilonFor(c), c.epsilonLower, c.epsilonUpper);
      const mechanism = dpsgd(c.noiseMultiplier, c.samplingRate, c.steps);
      expectBetween(rdpAccountant().epsilon(mechanism, c.delta), c.epsilonLower, c.epsilonRdp);
    },
  );

  it.each(reference.poissonGaussian)(
    'optimistic twin: σ $noiseMultiplier, q $samplingRate, $steps steps',
    (c) => {
      const mechanism = dpsgd(c.noiseMultiplier, c.samplingRate, c.steps);
      const { estimatedEpsilon } = optimisticEstimate(mechanism, c.delta);
      expectBetween(estimatedEpsilon, 0.99 * c.epsilonLower, c.epsilonUpper, 0);
    },
  );

  it.each(reference.calibration)('calibration: ε $epsilon, q $samplingRate', (c) => {
    const noiseMultiplier = noiseMultiplierFor(c);
    expectBetween(noiseMultiplier, 0.999 * c.noiseMultiplier, c.noiseMultiplier);
    expect(epsilonFor({ ...c, noiseMultiplier })).toBeLessThanOrEqual(c.epsilon);
  });

  it.each(reference.gaussian)('Gaussian: σ $noiseMultiplier, $steps steps', (c) => {
    for (const accountant of [pld, gaussianAccountant()]) {
      const mechanism = under(repeated(c.steps, gaussian(c.noiseMultiplier)));
      expectBetween(accountant.epsilon(mechanism, c.delta), c.epsilon, c.epsilon, 1e-8);
      expectBetween(accountant.delta(mechanism, c.epsilon), c.delta, c.delta, 1e-7);
    }
  });

  it.each(reference.laplace)('Laplace: scale $noiseMultiplier, q $samplingRate', (c) => {
    const event = poisson(c.samplingRate, { kind: 'laplace', noiseMultiplier: c.noiseMultiplier });
    expectBetween(run(event, c), c.epsilonLower, c.epsilonUpper);
  });

  it.each(reference.discreteGaussian)('discrete Gaussian: σ $sigma', (c) => {
    const event = poisson(c.samplingRate, { kind: 'discrete-gaussian', ...c });
    expectBetween(run(event, c), c.epsilonLower, c.epsilonUpper);
  });

  it.each(reference.heterogeneous)('unequal steps: ε $epsilonUpper', (c) => {
    expectBetween(epsilonFor(c), c.epsilonLower, c.epsilonUpper);
  });

  it.each(reference.mixtureOfGaussians)('mixture: $sensitivities', (c) => {
    expectBetween(run({ kind: 'gaussian-mixture', ...c }, c), c.epsilonLower, c.epsilonUpper);
  });

  it.each(reference.truncatedPoisson)('truncated Poisson: at most $maxBatchSize', (c) => {
    const overflow = Math.exp(binomialLogTail(c.datasetSize, c.samplingRate, c.maxBatchSize));
    expect(overflow / c.overflowProbability).toBeCloseTo(1, 7);
    const event = { kind: 'truncated-poisson', ...c, event: gaussian(c.noiseMultiplier) };
    // The reference is itself an upper bound, on a grid of 1e-4.
    expectBetween(run(event, c), c.epsilonUpper * (1 - 1e-4), c.epsilonUpper);
  });

  it.each(reference.maxBatchSize)('maximum batch size: $maxBatchSize', (c) => {
    expect(maxBatchSize(c)).toBe(c.maxBatchSize);
  });

  it.each(reference.shuffle)('shuffles: σ $noiseMultiplier, $epochs epochs', (c) => {
    const mechanism = under(repeated(c.epochs, gaussian(c.noiseMultiplier)), 'zero-out');
    const upper = pld.epsilon(mechanism, c.delta);
    expectBetween(upper, c.epsilonPersistentLower, c.epsilonUpper);
    for (const [reshuffle, wanted] of [
      [false, c.epsilonPersistentLower],
      [true, c.epsilonDynamicLower],
    ] as const) {
      const { estimatedEpsilon } = shuffleLowerBound({ ...c, reshuffle });
      expectBetween(estimatedEpsilon, 0.995 * wanted, wanted);
      expect(estimatedEpsilon).toBeLessThanOrEqual(upper);
    }
    const asPoisson = {
      ...c,
      samplingRate: 1 / c.stepsPerEpoch,
      steps: c.epochs * c.stepsPerEpoch,
    };
    expect(epsilonFor(asPoisson) / c.epsilonIfPoisson).toBeCloseTo(1, 2);
  });
});
