import type { Noise } from '../contracts/release';

/** Fresh Gaussian noise on every coordinate of every sum, at every step. */
export const gaussianNoise: Noise = {
  law: { kind: 'independent-gaussian' },
  perturb: (parts, scale, _step, random) =>
    parts.map(({ sum, deviation }) => random.addGaussian(sum, deviation, scale)),
};
