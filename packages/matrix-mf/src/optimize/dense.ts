import { checkNumber, checkOptions } from '@privgrad/core';
import { checkDenseSteps } from '../strategy/families';
import { errorOf } from '../strategy/loss';
import { factorGram } from '../strategy/matrix';
import { sensitivityOf } from '../strategy/sensitivity';
import type { OptimizedStrategy, Strategy } from '../strategy/strategy';
import {
  applyTransposed,
  checkWorkload,
  workloadColumn,
  type Workload,
} from '../strategy/workload';
import { symmetricEigen } from './eigen';
import { minimize, type Evaluation } from './lbfgs';

/** The options of {@link optimalStrategy}. */
export interface DenseOptions extends Workload {
  /** At most 2,048. */
  readonly steps: number;
  /** The relative duality gap at which to stop. The default is 1e-6. */
  readonly tolerance?: number;
}

/** The dense optimum, with its certificate. */
export type CertifiedStrategy = OptimizedStrategy & {
  /** No strategy has a loss below this. */
  readonly lowerBound: number;
  /** (`loss` − `lowerBound`) / `loss`. It exceeds the tolerance only if the search stalled. */
  readonly gap: number;
};

const ROUNDS = 60;

/** The lower triangle of the square root of a positive definite matrix, which it overwrites. */
function squareRoot(matrix: Float64Array[]): Float64Array[] {
  const { values, vectors } = symmetricEigen(matrix);
  const roots = values.map((value) => Math.sqrt(Math.max(value, 0)));
  return matrix.map((_, i) => {
    const row = new Float64Array(i + 1);
    vectors.forEach((vector, k) => {
      const weight = roots[k] * vector[i];
      for (let j = 0; j <= i; j++) row[j] += weight * vector[j];
    });
    return row;
  });
}

/**
 * The best of all strategies for one participation, by the fixed-point iteration of Denisov et al.,
 * "Improved Differential Privacy for SGD via Optimal Private Linear Operators on Adaptive Streams".
 */
export function optimalStrategy(options: DenseOptions): CertifiedStrategy {
  checkOptions('optimalStrategy', options, ['steps', 'momentum', 'learningRates', 'tolerance']);
  const { steps, tolerance = 1e-6 } = options;
  checkDenseSteps('The dense optimum', steps);
  checkNumber('tolerance', tolerance, { above: 0, below: 1 });
  const workload = checkWorkload(options, steps);
  const gram = Array.from({ length: steps }, (_, j) =>
    applyTransposed(workload, workloadColumn(workload, steps, j)),
  );

  let best: OptimizedStrategy | undefined;
  let lowerBound = 0;
  let gap = 1;
  /** One round: for multipliers v = scales², a bound on each side and the fixed-point map φ(v). */
  function round(scales: Float64Array): { dual: number; phi: Float64Array } {
    const root = squareRoot(gram.map((row, i) => row.map((x, j) => scales[i] * x * scales[j])));
    const phi = scales.map((_, i) => root[i][i]);
    const dual = phi.reduce((sum, value, i) => sum + 2 * value - scales[i] ** 2, 0);
    const feasible = root.map((row, i) => row.map((x, j) => x / Math.sqrt(phi[i] * phi[j])));
    const strategy: Strategy = { family: 'matrix', steps, rows: factorGram(feasible) };
    const loss = sensitivityOf(strategy).value ** 2 * errorOf(strategy, workload);
    if (!best || loss < best.loss) best = { ...strategy, loss };
    lowerBound = Math.max(lowerBound, dual);
    gap = Math.max(0, 1 - lowerBound / best.loss);
    return { dual, phi };
  }

  // The paper's step v ← φ(v) removes at most half of the error in log v, so it is taken twice
  // over, and L-BFGS on the dual bound then speeds up the slow directions.
  let scales: Float64Array = new Float64Array(steps).fill(1);
  for (let i = 0; i < 2; i++) scales = round(scales).phi.map((value, j) => value / scales[j]);
  const evaluate = (at: Float64Array): Evaluation => {
    if (at.some((value) => value <= 0)) return { value: Infinity, gradient: at };
    const { dual, phi } = round(at);
    return { value: -dual, gradient: at.map((value, i) => 2 * (value - phi[i] / value)) };
  };
  minimize(evaluate, scales, ROUNDS, 0, { firstRate: 0.5, done: () => gap <= tolerance });
  return { ...best!, lowerBound, gap };
}
