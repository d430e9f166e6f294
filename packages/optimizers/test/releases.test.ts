import { momentsAccountant } from '@privgrad/accounting';
import { BudgetError, createLedger, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { privateChoice, privatePca } from '../src';
import { gramOfUnitRows, withSymmetricNoise } from '../src/releases/gram';
import {
  DELTA,
  clip,
  expectClose,
  norm,
  normal,
  plan,
  poisson,
  range,
  rms,
  values,
} from './helpers';

const pca = (x, options = {}) =>
  privatePca(x, { components: 2, noiseMultiplier: 1, ledger: createLedger(), seed: 0, ...options });

describe('privatePca', () => {
  test('without noise it gives the uncentred directions of the unit rows, in order', async () => {
    const [a, b, c] = [
      [0.6, 0.8, 0],
      [0, 0, 1],
      [-800, 600, 0],
    ];
    const directions = await pca(tf.tensor([b, a, a, c, b, a]), { noiseMultiplier: 0 });
    expectClose(tf.abs(tf.transpose(directions)), [a, b]);
  });

  test('rescaling rows, or adding zero and non-finite ones, changes nothing', async () => {
    const x = normal([300, 4]);
    const scales = tf.tensor(range(300).map((i) => [[1e-25, 1, 1e25][i % 3]]));
    const bad = tf.tensor([0, NaN, Infinity].map((value) => [value, 0, 0, 0]));
    expectClose(await pca(tf.concat([bad, tf.mul(x, scales)])), await pca(x), 1e-4);
  });

  test('one row moves the Gram matrix by at most 1', async () => {
    const others = values(normal([300, 3]));
    const without = await gramOfUnitRows(Float32Array.from(others), 3);
    const row = fc.array(fc.float(), { minLength: 3, maxLength: 3 });
    const property = fc.asyncProperty(row, async (extra) => {
      const gram = await gramOfUnitRows(Float32Array.from([...extra, ...others]), 3);
      expect(norm(gram.map((value, i) => value - without[i]))).toBeLessThan(1 + 2 ** -10);
    });
    await fc.assert(property, { numRuns: 50 });
  });

  test('the noise is symmetric, with the full deviation on and off the diagonal', () => {
    const noise = withSymmetricNoise(new Float64Array(400 * 400), 3, createRandom(0));
    expect(noise.every((row, i) => row.every((value, k) => value === noise[k][i]))).toBe(true);
    expectClose([rms(noise.flat())], [3], 0.03);
    expectClose([rms(noise.map((row, i) => row[i]))], [3], 0.3);
  });

  test('the noise that reaches the directions is the noise that is charged', async () => {
    // To first order, each other coordinate of the leading direction is noise over the eigenvalue.
    const x = tf.tile(tf.eye(1, 100), [2000, 1]);
    const tilts = [];
    for (const seed of range(5)) {
      tilts.push(...values(await pca(x, { components: 1, noiseMultiplier: 7, seed })).slice(1));
    }
    expectClose([rms(tilts) * 2000], [7], 0.7);
  });

  test('it keeps the largest signed eigenvalues', async () => {
    const [ledger, seed] = [createLedger(), 3];
    const random = createRandom(seed).fork('privatePca').fork(0);
    const noise = tf.tensor(withSymmetricNoise(new Float64Array(36), 1, random));
    const v = await pca(tf.zeros([1, 6]), { components: 6, ledger, seed });
    const eigenvalues = values(tf.sum(tf.mul(v, tf.matMul(noise, v)), 0));
    expectClose(tf.matMul(noise, v), tf.mul(v, eigenvalues));
    expect(eigenvalues).toEqual([...eigenvalues].sort((a, b) => b - a));
    expect(eigenvalues.at(-1)).toBeLessThan(0);
  });

  test.each([
    [16, 0.204],
    [7, 0.5025],
    [4, 0.926],
  ])('multiplier %d costs ε = %d', async (noiseMultiplier, epsilon) => {
    const ledger = createLedger();
    await pca(normal([4, 3]), { noiseMultiplier, ledger });
    expectClose([ledger.epsilon(DELTA)], [epsilon], 1e-3);
  });

  // By the closed form of the moments, the budget ends at step 2901.8, 21502.5 and 70637.8.
  test.each([
    [8, 16, 0.5, 2901],
    [4, 7, 2, 21_502],
    [2, 4, 8, 70_637],
  ])(
    'σ = %d after PCA at %d leaves ε = %d for %d steps',
    async (sigma, pcaSigma, epsilon, steps) => {
      const ledger = createLedger();
      await pca(normal([4, 3]), { noiseMultiplier: pcaSigma, ledger });
      const run = await plan([poisson(0.01), clip()], {
        ledger,
        steps: 100_000,
        noiseMultiplier: sigma,
        accountant: momentsAccountant(),
        budget: { epsilon, delta: DELTA },
      });
      expect(run.steps).toBe(steps);
    },
  );

  test('a refusal reads no data and spends nothing', async () => {
    const [ledger, x] = [createLedger({ budget: { epsilon: 0.4, delta: DELTA } }), normal([4, 3])];
    const read = vi.spyOn(x, 'data');
    await expect(pca(x, { noiseMultiplier: 7, ledger })).rejects.toThrow(BudgetError);
    await expect(pca(x, { noiseMultiplier: 99, components: 4, ledger })).rejects.toThrow(
      /at most 3/,
    );
    await expect(pca(x, { ledger: undefined })).rejects.toThrow(/needs a ledger/);
    expect([ledger.entries(), read.mock.calls]).toEqual([[], []]);
  });

  test('it protects one row, so it is not added to a guarantee for users', async () => {
    const ledger = createLedger();
    const mechanism = { adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier: 9 } };
    ledger.spend({ label: 'training', mechanism, unit: 'any one user' });
    await expect(pca(normal([4, 3]), { ledger })).rejects.toThrow(/any one user/);
    expect(() => privateChoice([1, 2], { epsilon: 1, ledger })).toThrow(/any one user/);
  });

  test('noise is never reused, and only the result is left in memory', async () => {
    const [ledger, x] = [createLedger(), normal([4, 3])];
    const before = tf.memory().numTensors;
    const results = [];
    for (const options of [{ ledger }, { ledger }, { seed: undefined }, { seed: undefined }]) {
      results.push(String(values(await pca(x, options))));
    }
    expect(new Set(results).size).toBe(4);
    expect(tf.memory().numTensors).toBe(before + 4);
  });
});

describe('privateChoice', () => {
  const chances = (errors, epsilon) => {
    const weights = errors.map((count) => Math.exp((-epsilon * count) / 2));
    return weights.map((weight) => weight / weights.reduce((a, b) => a + b));
  };

  test('it picks with probability ∝ exp(−ε·errors/2)', () => {
    const ledger = { spend: () => {}, commitments: () => [] };
    const counts = [0, 0, 0, 0];
    for (const seed of range(4000)) {
      counts[privateChoice([9002, 9000, 9009, 9005], { epsilon: 0.5, ledger, seed })] += 1 / 4000;
    }
    expectClose(counts, chances([2, 0, 9, 5], 0.5), 0.02);
  });

  test('the recorded event dominates the exact privacy curve', () => {
    const candidate = fc.tuple(fc.nat(6), fc.integer({ min: -1, max: 1 }));
    const cases = [fc.array(candidate, { minLength: 2, maxLength: 4 }), fc.constantFrom(0.2, 1, 3)];
    const property = fc.property(...cases, (candidates, epsilon) => {
      const ledger = createLedger();
      const errors = candidates.map(([count]) => count);
      privateChoice(errors, { epsilon, ledger });
      const neighbour = candidates.map(([count, change]) => count + change);
      const [p, q] = [chances(errors, epsilon), chances(neighbour, epsilon)];
      for (const at of [0, epsilon / 4, epsilon / 2]) {
        const exact = p.reduce((sum, pi, i) => sum + Math.max(0, pi - Math.exp(at) * q[i]), 0);
        expect(ledger.accountant().delta(ledger.entries()[0].mechanism, at)).toBeGreaterThan(exact);
      }
      expectClose([ledger.epsilon(1e-9)], [epsilon], 0.002);
    });
    fc.assert(property, { numRuns: 15 });
  });

  test('bad counts and an empty budget spend nothing', () => {
    const ledger = createLedger({ budget: { epsilon: 0.5, delta: DELTA } });
    expect(() => privateChoice([1, NaN], { epsilon: 0.1, ledger })).toThrow(/finite count/);
    expect(() => privateChoice([], { epsilon: 0.1, ledger })).toThrow(/finite count/);
    expect(() => privateChoice([1, 2], { epsilon: 1, ledger })).toThrow(BudgetError);
    expect(ledger.entries()).toEqual([]);
  });
});
