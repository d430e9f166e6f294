import { checkOptions } from '@privgrad/core';
import { inverseColumn } from './matrix';
import { sensitivityOf, type Participation, type Sensitivity } from './sensitivity';
import { checkStrategy, type Strategy } from './strategy';
import { dot, solveToeplitz } from './toeplitz';
import { treeError } from './tree';
import { applyWorkload, checkWorkload, workloadColumn, type Workload } from './workload';

/** ‖A·C⁻¹‖²: the summed variance of the workload's answers, for unit noise. */
export function errorOf(strategy: Strategy, workload: Workload = {}): number {
  const { steps } = strategy;
  if (strategy.family === 'tree') {
    if (workload.momentum || workload.learningRates) {
      throw new RangeError('A tree decodes prefix sums: leave out momentum and learningRates.');
    }
    return treeError(strategy.decoder, steps);
  }
  if (strategy.family !== 'matrix' && !workload.learningRates) {
    const column = solveToeplitz(strategy, workloadColumn(workload, steps));
    return column.reduce((sum, value, t) => sum + (steps - t) * value * value, 0);
  }
  let total = 0;
  for (let j = 0; j < steps; j++) {
    const column =
      strategy.family === 'matrix'
        ? inverseColumn(strategy.rows, j)
        : solveToeplitz(strategy, new Float64Array(steps).fill(1, j, j + 1));
    applyWorkload(workload, column);
    total += dot(column, column);
  }
  return total;
}

/** What {@link strategyLoss} measures. */
export interface LossOptions extends Workload {
  /** The default is one participation. */
  readonly participation?: Participation;
}

/**
 * The squared sensitivity times ‖A·C⁻¹‖²: the total squared error of the workload A at a fixed
 * guarantee, without amplification. Lower is better, and scaling C does not change it.
 */
export function strategyLoss(strategy: Strategy, options: LossOptions = {}): number {
  checkOptions('strategyLoss', options, ['participation', 'momentum', 'learningRates']);
  const checked = checkStrategy(strategy);
  const error = errorOf(checked, checkWorkload(options, checked.steps));
  return sensitivityOf(checked, options.participation).value ** 2 * error;
}

/**
 * How far one unit can move CG, for a clip norm of 1 under zero-out adjacency. The value is an
 * upper bound for every strategy, signed ones included.
 */
export function strategySensitivity(
  strategy: Strategy,
  participation: Participation = { kind: 'once' },
): Sensitivity {
  return sensitivityOf(checkStrategy(strategy), participation);
}
