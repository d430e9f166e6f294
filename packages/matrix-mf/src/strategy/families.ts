import { checkNumber, checkOptions } from '@privgrad/core';
import { factorGram } from './matrix';
import { checkSteps, checkStrategy, type Strategy, type TreeDecoder } from './strategy';
import { convolve } from './toeplitz';
import { sharedNodes } from './tree';

/** The most steps for which a full matrix is built: the work grows with their cube. */
const DENSE_STEPS = 2048;

/** Refuses a full matrix for a long run. */
export function checkDenseSteps(what: string, steps: number): void {
  if (checkSteps(steps) > DENSE_STEPS) {
    throw new RangeError(
      `${what} for ${steps} steps is too large: the work grows with the cube of the steps, and ` +
        `the limit is ${DENSE_STEPS}. Use optimalBltStrategy, which scales to millions of steps.`,
    );
  }
}

/** C = I: the independent noise of DP-SGD. */
export function identityStrategy(steps: number): Strategy {
  return { family: 'toeplitz', steps, coefficients: [1] };
}

/** The strategy with C[i][j] = `coefficients[i − j]`, and 0 beyond the list. */
export function toeplitzStrategy(options: {
  readonly steps: number;
  readonly coefficients: readonly number[];
}): Strategy {
  checkOptions('toeplitzStrategy', options, ['steps', 'coefficients']);
  return checkStrategy({ family: 'toeplitz', ...options });
}

/** A buffered linear Toeplitz strategy with given decays `theta` and weights `omega`. */
export function bltStrategy(options: {
  readonly steps: number;
  readonly theta: readonly number[];
  readonly omega: readonly number[];
}): Strategy {
  checkOptions('bltStrategy', options, ['steps', 'theta', 'omega']);
  return checkStrategy({ family: 'blt', ...options });
}

/** A strategy from a square, lower-triangular, invertible matrix, given row by row. */
export function matrixStrategy(matrix: readonly (readonly number[])[]): Strategy {
  if (!Array.isArray(matrix) || matrix.some((row) => row?.length !== matrix.length)) {
    throw new TypeError('matrixStrategy takes a square matrix: a row and a column for each step.');
  }
  const rows = matrix.map((row: readonly number[], i) => {
    const above = row.findIndex((value, j) => j > i && value !== 0);
    if (above >= 0) {
      throw new RangeError(
        `The strategy is not lower-triangular: entry (${i}, ${above}) is ${row[above]}, so step ` +
          `${i} would need a later gradient. Use the lower-triangular factor with the same CᵀC.`,
      );
    }
    return row.slice(0, i + 1);
  });
  return checkStrategy({ family: 'matrix', steps: matrix.length, rows });
}

/** The options of the square-root strategies. */
export interface SquareRootOptions {
  readonly steps: number;
  /** How many coefficients to keep. The noise needs one buffer fewer. */
  readonly bands: number;
  /** The momentum of the optimizer. The default is 0. */
  readonly momentum?: number;
}

/** The first coefficients of A^power, for the momentum workload A. */
export function workloadPower(power: number, bands: number, momentum: number): number[] {
  const series = new Float64Array(bands).fill(1);
  for (let j = 1; j < bands; j++) series[j] = (series[j - 1] * (j - 1 + power)) / j;
  if (momentum === 0) return Array.from(series);
  const damped = series.map((value, j) => value * momentum ** j);
  return Array.from(convolve(damped, series));
}

function rootCoefficients(owner: string, power: number, options: SquareRootOptions): number[] {
  checkOptions(owner, options, ['steps', 'bands', 'momentum']);
  const bands = checkNumber('bands', options.bands, { whole: true, atLeast: 1 });
  const momentum = checkNumber('momentum', options.momentum ?? 0, { atLeast: 0, below: 1 });
  return workloadPower(power, Math.min(bands, checkSteps(options.steps)), momentum);
}

/** The banded square root (BSR): the workload's square root, cut to `bands` diagonals. */
export function squareRootStrategy(options: SquareRootOptions): Strategy {
  const coefficients = rootCoefficients('squareRootStrategy', 0.5, options);
  return { family: 'toeplitz', steps: options.steps, coefficients };
}

/** The banded inverse square root (BISR): C⁻¹ is the inverse root, cut to `bands` diagonals. */
export function inverseSquareRootStrategy(options: SquareRootOptions): Strategy {
  const coefficients = rootCoefficients('inverseSquareRootStrategy', -0.5, options);
  return { family: 'inverse-toeplitz', steps: options.steps, coefficients };
}

/**
 * Binary tree aggregation. The `plain` decoder adds nodes, `online` (the default) is Honaker's
 * estimator over the finished nodes, and `full` is his estimator over all nodes, run as a matrix.
 */
export function treeStrategy(options: {
  readonly steps: number;
  readonly decoder?: TreeDecoder | 'full';
}): Strategy {
  checkOptions('treeStrategy', options, ['steps', 'decoder']);
  const { steps, decoder = 'online' } = options;
  if (decoder !== 'full') return checkStrategy({ family: 'tree', steps, decoder });
  checkDenseSteps('The full tree decoder', steps);
  const gram = Array.from({ length: steps }, (_, i) =>
    new Float64Array(i + 1).map((_, j) => sharedNodes(steps, i, j)),
  );
  return checkStrategy({ family: 'matrix', steps, rows: factorGram(gram) });
}
