import { describe, expect, it } from 'vitest';
import {
  calibrateSteps,
  centralLimitEstimate,
  epsilonFor,
  gaussianAccountant,
  maxBatchSize,
  momentsAccountant,
  noiseMultiplierFor,
  pldAccountant,
  rdpAccountant,
  shuffleLowerBound,
  zcdpAccountant,
} from '../src';
import { gaussianDelta } from '../src/numerics';
import { connectDots } from '../src/pld/dots';
import { composed, dpsgd, expectBetween, gaussian, repeated, under } from './mechanisms';

describe('Doroshenko et al., "Connect the Dots"', () => {
  it('gives the masses of a Gaussian on the grid −1, 0, 1, 2', () => {
    const dots = (epsilons) => ({ epsilons, deltas: epsilons.map((e) => gaussianDelta(e, 1)) });
    const atoms = connectDots(dots([0, 1, 2]), dots([0, 1]));
    expect([...atoms.losses]).toEqual([-1, 0, 1, 2]);
    [0.148979, 0.319117, 0.34327, 0.16771].forEach((mass, i) => {
      expect(Math.exp(atoms.logMasses[i])).toBeCloseTo(mass, 5);
    });
    expect(atoms.infiniteMass).toBeCloseTo(0.020924, 6);
  });

  it('keeps round-off under control at δ = 1e-12, where a plain FFT gives 4.165', () => {
    const query = { noiseMultiplier: 1.1, samplingRate: 256 / 60000, steps: 14062, delta: 1e-12 };
    expectBetween(epsilonFor(query), 4.1742, 4.1746, 1e-4);
  });

  it('reports the worse direction, and each one on request', () => {
    const mechanism = dpsgd(1.1, 256 / 60000, 14062);
    const add = pldAccountant({ onlyDirection: 'add' });
    expect(add.epsilon(mechanism, 1e-5)).toBeCloseTo(2.2437, 3);
    expect(add.delta(mechanism, 2.2437) / 1e-5).toBeCloseTo(1, 2);
    expect(pldAccountant({ onlyDirection: 'remove' }).epsilon(mechanism, 1e-5)).toBeCloseTo(
      2.3816,
      3,
    );
  });
});

describe('Abadi et al., "Deep Learning with Differential Privacy"', () => {
  const accountant = momentsAccountant();

  it('gives 1.26 after 100 epochs', () => {
    expect(accountant.epsilon(dpsgd(4, 0.01, 10_000), 1e-5)).toBeCloseTo(1.2586, 4);
    expect(accountant.epsilon(dpsgd(4, 0.01, 40_000), 1e-5)).toBeCloseTo(2.5759, 4);
    expect(accountant.epsilon(under(gaussian(7)), 1e-5)).toBeCloseTo(0.6965, 4);
  });

  it.each([
    [8, 16, 0.5, 2901],
    [4, 7, 2, 21_502],
    [2, 4, 8, 70_637],
  ])('finds the most steps after private PCA (σ %d)', (sigma, pca, epsilon, wanted) => {
    const mechanism = (steps) => under(composed(gaussian(pca), dpsgd(sigma, 0.01, steps).event));
    expect(calibrateSteps({ mechanism, epsilon, delta: 1e-5, maxSteps: 1e6, accountant })).toBe(
      wanted,
    );
  });
});

describe('Chua et al., "Scalable DP-SGD"', () => {
  it('gives the nine maximum batch sizes', () => {
    const run = { datasetSize: 36_672_493, expectedBatchSize: 65_536, steps: 560, delta: 2.7e-8 };
    const sizes = [1, 2, 4, 8, 16, 32, 64, 128, 256].map((epsilon) =>
      maxBatchSize({ ...run, epsilon }),
    );
    expect(sizes).toEqual([67642, 67667, 67725, 67841, 68059, 68449, 69106, 70156, 71760]);
  });

  it('reduces the shuffle bounds to the Gaussian when an epoch is one batch', () => {
    for (const reshuffle of [true, false]) {
      const query = { noiseMultiplier: 2, stepsPerEpoch: 1, epochs: 4, delta: 1e-5, reshuffle };
      expectBetween(shuffleLowerBound(query).estimatedEpsilon, 4.37, 4.377179, 0);
    }
  });
});

describe('Yu et al., "Differentially Private Model Publishing for Deep Learning"', () => {
  it.each([
    ['zero-out', 6.7794, 5.6796],
    ['replace-one', 15.1213, 13.2067],
  ] as const)('accounts for 100 shuffled epochs under %s', (adjacency, concentrated, exact) => {
    const mechanism = under(repeated(100, gaussian(8)), adjacency);
    expect(zcdpAccountant().epsilon(mechanism, 1e-5)).toBeCloseTo(concentrated, 4);
    expect(zcdpAccountant().delta(mechanism, concentrated) / 1e-5).toBeCloseTo(1, 3);
    expect(gaussianAccountant().epsilon(mechanism, 1e-5)).toBeCloseTo(exact, 4);
  });
});

describe('Rényi accounting of sampling without replacement (Wang et al.)', () => {
  it.each([
    [0.64, 50, 9.777],
    [0.64, 300, 26.218],
    [3.2, 50, 1.075],
    [3.2, 300, 2.641],
  ])('z = %d, %d epochs', (z, epochs, wanted) => {
    const orders = Array.from({ length: 63 }, (_, i) => i + 2);
    // z is the noise over twice the bound.
    const step = {
      kind: 'fixed-size',
      datasetSize: 60_000,
      batchSize: 128,
      event: gaussian(2 * z),
    } as const;
    const mechanism = under(repeated(Math.round((epochs * 60_000) / 128), step), 'replace-one');
    expect(rdpAccountant({ orders, conversion: 'classic' }).epsilon(mechanism, 1e-5)).toBeCloseTo(
      wanted,
      2,
    );
  });
});

describe('the central-limit formula', () => {
  it.each([
    [1.2, 2, 0.54199, 1.275, 1.283],
    [2, 10, 0.18432, 4.25, 4.39],
  ])(
    'claims %d for a schedule of 5,000 falling σ that spends more',
    (claimed, growth, mu, lower, upper) => {
      const segments = Array.from({ length: 5000 }, (_, t) => ({
        noiseMultiplier: 1 / (mu * growth ** ((t + 1) / 5000)),
        samplingRate: 250 / 60_000,
        steps: 1,
      }));
      const query = { segments, delta: 1 / 600_000 };
      expect(centralLimitEstimate(query).estimatedEpsilon).toBeCloseTo(claimed, 3);
      expectBetween(epsilonFor(query), lower, upper, 0);
    },
  );

  it('is labelled, and the default and calibration use upper bounds', () => {
    const query = { noiseMultiplier: 3, samplingRate: 0.2, steps: 50, delta: 1 / 48_000 };
    const estimate = centralLimitEstimate(query);
    expect(estimate.kind).toBe('approximation');
    expect(estimate.estimatedEpsilon).toBeCloseTo(1.835, 2);
    expect(epsilonFor(query)).toBeCloseTo(1.96, 2);
    expect(rdpAccountant().epsilon(dpsgd(3, 0.2, 50), query.delta)).toBeCloseTo(2.165, 2);
    const noiseMultiplier = noiseMultiplierFor({ ...query, epsilon: estimate.estimatedEpsilon });
    expect(noiseMultiplier).toBeGreaterThan(3.1);
    expect(epsilonFor({ ...query, noiseMultiplier })).toBeLessThanOrEqual(
      estimate.estimatedEpsilon,
    );
    expect(() => noiseMultiplierFor({ ...query, epsilon: estimate as never })).toThrow(
      /epsilon must/,
    );
  });
});
