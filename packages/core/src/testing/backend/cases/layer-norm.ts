import { type HostArray, at, dot, numericGradient, sample, sumOf, tabulate } from '../arrays';
import type { Cases } from './case';

/** [rows, positions, width]. */
const SHAPES = [
  [0, 2, 3],
  [1, 1, 1],
  [3, 2, 7],
  [2, 3, 16],
  [2, 1, 67],
];
const epsilon = 0.01;

/** `gamma` and `beta` are [rows, width], so that each row's can be differentiated apart. */
function normalised(x: HostArray, gamma: HostArray, beta: HostArray): HostArray {
  const [rows, positions, width] = x.shape;
  const average = (term: (row: number, t: number, i: number) => number): HostArray =>
    tabulate([rows, positions], (row, t) => sumOf(width, (i) => term(row, t, i)) / width);
  const mean = average((row, t, i) => at(x, row, t, i));
  const centred = (row: number, t: number, i: number): number =>
    at(x, row, t, i) - at(mean, row, t);
  const variance = average((row, t, i) => centred(row, t, i) ** 2);
  return tabulate(x.shape, (row, t, i) => {
    const standard = centred(row, t, i) / Math.sqrt(at(variance, row, t) + epsilon);
    return standard * at(gamma, row, i) + at(beta, row, i);
  });
}

function inputsOf(shape: number[]): Record<'x' | 'gamma' | 'beta', HostArray> {
  const vector = (label: string): HostArray => sample(label, [shape[2]]);
  return { x: sample('x', shape, 2), gamma: vector('gamma'), beta: vector('beta') };
}

function forEachRow({ shape }: HostArray, vector: HostArray): HostArray {
  return tabulate([shape[0], shape[2]], (_, i) => at(vector, i));
}

export const layerNormCases: Cases<'PrivgradLayerNorm'> = {
  byRow: ['x'],
  list: () =>
    SHAPES.map(inputsOf).map(({ x, gamma, beta }) => ({
      inputs: { x, gamma, beta },
      attrs: { epsilon },
      expected: normalised(x, forEachRow(x, gamma), forEachRow(x, beta)),
    })),
};

export const layerNormGradCases: Cases<'PrivgradLayerNormGrad'> = {
  byRow: ['x', 'dy'],
  list: () =>
    SHAPES.map(inputsOf).map(({ x, gamma, beta }) => {
      const [dy, gammas, betas] = [
        sample('dy', x.shape),
        forEachRow(x, gamma),
        forEachRow(x, beta),
      ];
      return {
        inputs: { x, gamma, dy },
        attrs: { epsilon },
        expected: [
          numericGradient(x, (moved) => dot(dy, normalised(moved, gammas, betas))),
          numericGradient(gammas, (moved) => dot(dy, normalised(x, moved, betas))),
          numericGradient(betas, (moved) => dot(dy, normalised(x, gammas, moved))),
        ],
      };
    }),
};
