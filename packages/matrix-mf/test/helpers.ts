import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { expect } from 'vitest';
import * as mf from '../src/index';
import { filterOf } from '../src/noise/filter';

export function expectClose(actual, expected, { relative = 0, absolute = 0 }) {
  const [found, wanted] = [[actual].flat(), [expected].flat()];
  expect(found.length).toBe(wanted.length);
  wanted.forEach((value, i) =>
    expect(Math.abs(found[i] - value), `${found[i]} against ${value}`).toBeLessThanOrEqual(
      absolute + relative * Math.abs(value),
    ),
  );
}

export const range = (n) => Array.from({ length: n }, (_, i) => i);
export const sum = (values) => values.reduce((a, b) => a + b, 0);
export const times = (matrix, x) => matrix.map((row) => sum(row.map((v, j) => v * x[j])));
export const transpose = (matrix) => matrix[0].map((_, j) => matrix.map((row) => row[j]));
export const product = (a, b) => a.map((row) => times(transpose(b), row));

/** Gauss-Jordan without pivoting: enough for triangular and positive definite matrices. */
export function invert(matrix) {
  const n = matrix.length;
  const rows = matrix.map((row, i) => [...row, ...range(n).map((j) => +(i === j))]);
  for (const i of range(n)) {
    rows[i] = rows[i].map((v) => v / rows[i][i]);
    for (const k of range(n)) {
      if (k !== i) rows[k] = rows[k].map((v, j) => v - rows[k][i] * rows[i][j]);
    }
  }
  return rows.map((row) => row.slice(n));
}

/** A tree's nodes as [first step, size], in the order in which they finish. */
export function treeNodes(steps) {
  return range(steps).flatMap((t) =>
    range(12)
      .map((h) => 2 ** h)
      .filter((size) => (t + 1) % size === 0)
      .map((size) => [t + 1 - size, size]),
  );
}

/** C written out from the definitions, sharing no code with the package. */
export function explicit(strategy) {
  const n = strategy.steps;
  const lower = (at) => range(n).map((i) => range(n).map((j) => (j > i ? 0 : (at(i, j) ?? 0))));
  const { coefficients, theta, omega, rows } = strategy;
  switch (strategy.family) {
    case 'toeplitz':
      return lower((i, j) => coefficients[i - j]);
    case 'inverse-toeplitz':
      return invert(lower((i, j) => coefficients[i - j]));
    case 'blt':
      return lower((i, j) => (i === j ? 1 : sum(theta.map((x, k) => omega[k] * x ** (i - j - 1)))));
    case 'matrix':
      return lower((i, j) => rows[i][rows[i].length - 1 - (i - j)]);
    default:
      return treeNodes(n).map(([at, size]) => range(n).map((j) => +(j >= at && j < at + size)));
  }
}

/** The strategy of a reference case. */
export function strategyOf({ family, matrix, ...options }, steps) {
  if (family === 'explicit') return mf.matrixStrategy(matrix);
  if (family === 'identity') return mf.toeplitzStrategy({ steps, coefficients: [1] });
  const make = {
    toeplitz: mf.toeplitzStrategy,
    bsr: mf.squareRootStrategy,
    bisr: mf.inverseSquareRootStrategy,
    blt: mf.bltStrategy,
    tree: mf.treeStrategy,
  }[family];
  return make({ steps, ...options });
}

/** Streams one coordinate, taking each draw from `z` in turn. */
export function stream(strategy, z) {
  const filter = filterOf(strategy);
  const state = range(filter.buffers).map(() => new Float32Array(1));
  let used = 0;
  return range(strategy.steps).map((t) => {
    const out = new Float32Array(1);
    filter.next(t, () => Float64Array.of(z[used++]), state, out);
    return out[0];
  });
}

/** What a plugin is told about a run with one variable of `size` weights. */
export function contextOf(sampling, steps, { size = 10, ...more } = {}) {
  const variables = [{ size }];
  return {
    objective: { variables },
    variablesAt: () => variables,
    dataSize: 1000,
    divisor: 50,
    budget: { epsilon: 2, delta: 1e-5 },
    random: createRandom(0),
    warn() {},
    sampling,
    steps,
    ...more,
  };
}

/** One step of a noise stage, as plain numbers. Parts are [key, values, deviation]. */
export function perturb(stages, index, parts, scale = 1) {
  return tf.tidy(() => {
    const given = parts.map(([key, sum, deviation]) => ({ key, sum: tf.tensor(sum), deviation }));
    const out = stages.noise.perturb(given, scale, { index }, createRandom(7).fork(index));
    return out.map((tensor) => Array.from(tensor.dataSync()));
  });
}

export const sameOrder = (stepsPerEpoch) => ({ kind: 'epochs', stepsPerEpoch, sameOrder: true });
