import { createRandom } from '@privgrad/core';
import { checkContract } from '@privgrad/core/testing';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { discreteNoise } from '../src';
import { discreteGaussian } from '../src/exact';
import { SCALE, stepsPerDeviation, toGrid } from '../src/grid';

const between = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);
const total = (values) => values.reduce((a, b) => a + b, 0);
const bell = (x, scale) => Math.exp(-(x * x) / (2 * scale * scale));

describe('the exact sampler', () => {
  it.each([1, 2, 5])('has the masses of a discrete Gaussian at scale %i', (scale) => {
    const random = createRandom(scale);
    const draws = Array.from({ length: 60_000 }, () => discreteGaussian(scale, random));
    const mass = total(between(-20 * scale, 20 * scale).map((x) => bell(x, scale)));
    for (const x of between(-4 * scale, 4 * scale)) {
      const expected = (draws.length * bell(x, scale)) / mass;
      const found = draws.filter((draw) => draw === x).length;
      expect(Math.abs(found - expected)).toBeLessThan(4.5 * Math.sqrt(expected));
    }
  });

  it('has Gaussian tails and even low bits at the scale in use', () => {
    const random = createRandom(1);
    const draws = Array.from({ length: 100_000 }, () => discreteGaussian(SCALE, random));
    for (const [holds, chance] of [
      [(x) => Math.abs(x) > SCALE, 0.317311],
      [(x) => Math.abs(x) > 3 * SCALE, 2.6998e-3],
      [(x) => x % 4 === 0, 0.25],
    ]) {
      const expected = chance * draws.length;
      expect(Math.abs(draws.filter(holds).length - expected)).toBeLessThan(4 * Math.sqrt(expected));
    }
  });
});

describe('the guarantee', () => {
  it('rests on a continuous Gaussian, rounded at random, being the discrete one', () => {
    const [scale, rounding, width] = [5, 4, 0.05];
    const continuous = Math.sqrt(scale ** 2 - rounding ** 2);
    const mass = total(between(-100, 100).map((x) => bell(x, scale)));
    for (const x of [0, 3, 20]) {
      const terms = between(-1000, 1000).map((i) => {
        const y = i * width;
        const chance =
          bell(x - y, rounding) / total(between(-120, 120).map((k) => bell(k - y, rounding)));
        return (chance * bell(y, continuous) * width) / (continuous * Math.sqrt(2 * Math.PI));
      });
      expect(total(terms) / (bell(x, scale) / mass)).toBeCloseTo(1, 11);
    }
  });

  it('counts the rounding, even when every coordinate sits on an edge', () => {
    const sigmas = fc.double({ min: 0.3, max: 50, noNaN: true });
    fc.assert(
      fc.property(sigmas, fc.integer({ min: 1, max: 1e7 }), (sigma, coordinates) => {
        // A contribution of norm 1, spread evenly, under noise of deviation σ.
        const step = sigma / stepsPerDeviation(sigma, coordinates);
        const start = 0.4999999 * step;
        const moved = toGrid(start + 1 / Math.sqrt(coordinates), step) - toGrid(start, step);
        expect(SCALE / (moved * Math.sqrt(coordinates))).toBeGreaterThanOrEqual(sigma);
        expect(step * SCALE).toBeLessThan(1.02 * sigma);
      }),
    );
  });

  it('releases nothing of a sum below the grid', () => {
    const { noise } = discreteNoise().setup();
    const release = (value) => {
      const parts = [{ key: 'w', sum: tf.fill([5000], value), deviation: 1 }];
      return noise.perturb(parts, 1, { noiseMultiplier: 1 }, createRandom(1))[0].dataSync();
    };
    expect(release(2 ** -26)).toEqual(release(0));
    expect(release(2 ** -23)).not.toEqual(release(0));
  });

  it('is refused where rounding would swamp the noise', () => {
    expect(() => stepsPerDeviation(1e4, 1e8)).toThrow(/Train fewer weights/);
  });
});

it('passes the contract suites', () =>
  expect(checkContract(discreteNoise(), { steps: 4 })).resolves.toBeUndefined());
