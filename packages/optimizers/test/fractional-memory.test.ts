import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fractionalMemory } from '../src';
import { clip, expectClose, moves, norm, oneByOne, plan, poisson, range } from './helpers';

/** The filter's outputs, in units of the sum, when the sums are `rows`. */
const filtered = (rows, options, divisor = 1) =>
  moves(rows, [oneByOne(rows.length, divisor), clip(1e6), fractionalMemory(options)], {
    steps: rows.length,
    optimizer: tf.train.sgd(divisor),
  });

/** Algorithm 1 as printed: the memory and the noise join β times the sum. */
function printed(sums, noises, { beta, alpha, window, lambda, tau, gamma }) {
  const outputs = [];
  let trend;
  sums.forEach((sum, t) => {
    const lags = range(Math.min(window - 1, t)).map((i) => i + 1);
    const weights = lags.map((j) => {
      const gap = norm(outputs[t - j].map((value, i) => value - trend[i]));
      const [nu, chi] = [gap / (Math.max(norm(trend), 1e-3) + 1e-8), 1 / (1 + 1 / norm(trend))];
      return (j + 1) ** (alpha - 1) * Math.exp(-(lambda + chi * tau * nu) * j);
    });
    const total = weights.reduce((a, b) => a + b, 0);
    const memory = (i) =>
      lags.reduce((u, j) => u + (weights[j - 1] / total) * outputs[t - j][i], 0);
    const output = sum.map((value, i) => beta * value + (1 - beta) * memory(i) + noises[t][i]);
    trend = output.map((value, i) => (trend ? gamma * value + (1 - gamma) * trend[i] : value));
    outputs.push(output);
  });
  return outputs;
}

describe('fractionalMemory', () => {
  test('the printed algorithm with noise Z is the filter on the sum plus Z/β', async () => {
    const between = (min, max) => fc.double({ min, max, noNaN: true });
    const settings = fc.record({
      beta: between(0.3, 1),
      alpha: between(0.1, 1),
      window: fc.integer({ min: 1, max: 6 }),
      lambda: between(0, 1),
      tau: between(0, 2),
      gamma: between(0.1, 1),
    });
    const property = fc.asyncProperty(settings, fc.nat(), async (options, seed) => {
      const random = createRandom(seed);
      const [sums, noises] = range(2).map(() => range(12).map(() => [...random.normals(3)]));
      const inputs = sums.map((sum, t) => sum.map((x, i) => x + noises[t][i] / options.beta));
      expectClose(await filtered(inputs, options, 50), printed(sums, noises, options), 1e-4);
    });
    await fc.assert(property, { numRuns: 15 });
  });

  test('β = 1 is DP-SGD, and a window of 1 gives β·y', async () => {
    const rows = [[1], [-2], [5]];
    expectClose(await filtered(rows, { beta: 1 }), rows);
    expectClose(await filtered(rows, { window: 1 }), [0.9, -1.8, 4.5]);
  });

  test.each([
    [{}, [0.167668, 0.154608, 0.145963, 0.139592, 0.134594, 0.130508, 0.127068]],
    [{ alpha: 1 }, new Array(7).fill(1 / 7)],
    [{ alpha: 1, lambda: Math.LN2 }, range(7).map((j) => 2 ** (6 - j) / 127)],
  ])('the weights of a full window: %j', async (options, weights) => {
    const impulse = range(16).map((t) => [t === 7 ? 10 : 0]);
    const response = await filtered(impulse, { ...options, recursive: false });
    expectClose(response.slice(8), [...weights, 0], 2e-6);
  });

  test('a constant input tells the recursive filter from the other', async () => {
    const ones = range(4).map(() => [1]);
    expectClose(await filtered(ones, {}), [0.9, 0.99, 0.994682, 0.996362], 2e-6);
    expectClose(await filtered(ones, { recursive: false }), [0.9, 1, 1, 1], 2e-6);
  });

  test.each([1, 200])('tempering works in units of the sum (divisor %d)', async (divisor) => {
    // prettier-ignore
    const [inputs, outputs] = [
      [[1, 0], [0, 1], [1, 1], [-1, 0]],
      [[0.9, 0], [0.09, 0.9], [0.938751, 0.956943], [-0.830948, 0.078939]],
    ];
    expectClose(await filtered(inputs, { lambda: 0.1, tau: 1 }, divisor), outputs, 2e-6);
  });

  test.each([
    [1, 3.471, 21.13],
    [0.9, 2.868, 17.44],
    [0.8, 2.356, 14.29],
    [0.65, 1.724, 10.37],
  ])('β = %d is credited once', async (beta, short, long) => {
    const epsilon = async (steps, plugins) => {
      const options = { steps, noiseMultiplier: 1.1 / beta };
      return (await plan([poisson(0.04), clip(), ...plugins], options)).epsilon;
    };
    const plugin = fractionalMemory({ beta, alpha: 0.5, window: 3, lambda: 1, tau: 1 });
    expectClose([(await epsilon(250, [plugin])) / short], [1], 0.002);
    expectClose([(await epsilon(6250, [plugin])) / long], [1], 0.002);
    expect(await epsilon(250, [plugin])).toBe(await epsilon(250, []));
  });

  test('a huge τ and an empty history give finite outputs', async () => {
    const outputs = await filtered([[0], [0], [0], [1000], [-1000], [3], [0]], { tau: 1e308 });
    expect(outputs.flat().every(Number.isFinite)).toBe(true);
  });
});
