import type { Noise, Plugin } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { discreteGaussian } from './exact';
import { SCALE, stepsPerDeviation, toGrid } from './grid';

const noise: Noise = {
  // The rounding is paid for in the noise's size, so the Gaussian analysis holds as it is.
  law: { kind: 'independent-gaussian' },
  perturb(parts, scale, { noiseMultiplier }, random) {
    const coordinates = parts.reduce((total, { sum }) => total + sum.size, 0);
    const steps = stepsPerDeviation(noiseMultiplier, coordinates);
    return parts.map(({ sum, deviation }) => {
      if (deviation === 0) return tf.mul(sum, scale);
      const step = deviation / steps;
      const noisy = Float32Array.from(
        sum.dataSync(),
        (value) => (toGrid(value, step) + discreteGaussian(SCALE, random)) * step * scale,
      );
      return tf.tensor(noisy, sum.shape);
    });
  },
};

/**
 * Rounds each sum to a fine grid and adds discrete Gaussian noise from an exact sampler, so that the
 * low bits of a release say nothing that the analysis does not cover. It is much slower.
 *
 * Guarantee: the ε of Gaussian noise at the same multiplier, under the sampler's adjacency, with the
 * rounding counted in the sensitivity. Each released float is a function of one noisy integer. The
 * float32 sum that is rounded must itself keep to its declared bound.
 */
export function discreteNoise(): Plugin {
  return {
    name: 'discreteNoise',
    slots: ['noise'],
    setup: () => ({
      noise,
      notes: [
        'The noise was a discrete Gaussian, drawn exactly and added to sums on an integer grid.',
      ],
    }),
  };
}
