import { checkNumber, checkOptions } from '@privgrad/core';
import { workloadPower } from '../strategy/families';
import { strategyLoss } from '../strategy/loss';
import { patternOf, type Participation } from '../strategy/sensitivity';
import { checkSteps, type OptimizedStrategy, type Strategy } from '../strategy/strategy';
import { deconvolve, dot, sumOfColumns } from '../strategy/toeplitz';
import { checkWorkload, workloadColumn } from '../strategy/workload';
import { minimize, type Evaluation } from './lbfgs';

/** What a Toeplitz strategy is optimised for. */
export interface ToeplitzOptions {
  readonly steps: number;
  /** The default is one participation. */
  readonly participation?: Participation;
  /** The momentum of the optimizer. The default is 0. */
  readonly momentum?: number;
}

/** The loss of a Toeplitz C: ‖sum of a unit's columns‖² × Σ `weights[t]` × (C⁻¹·`column`)[t]². */
export interface ToeplitzObjective {
  readonly column: Float64Array;
  readonly weights: Float64Array;
  readonly gap: number;
  readonly times: number;
}

/** The objective for a run that uses the strategy `repeats` times in a row, with fresh noise. */
export function toeplitzObjective(options: ToeplitzOptions, repeats = 1): ToeplitzObjective {
  const steps = checkSteps(options.steps);
  // Each repeat's last prefix sum stays in every later one.
  const carried = (steps * (repeats - 1)) / 2;
  return {
    column: workloadColumn(checkWorkload({ momentum: options.momentum }, steps), steps),
    weights: new Float64Array(steps).map((_, t) => steps - t + carried),
    ...patternOf(options.participation ?? { kind: 'once' }, steps),
  };
}

/** The log of the objective, with the pieces of its gradient. */
interface LogLoss {
  readonly value: number;
  /** The sensitivity's part of the gradient, for each entry of the first column of C. */
  readonly direct: Float64Array;
  /** The error's part of the change in `value` is −`adjoint`ᵀ·dC·`solution`. */
  readonly adjoint: Float64Array;
  readonly solution: Float64Array;
}

/** Evaluates the objective for the C with this first column and this solver of C⁻¹x. */
export function logLoss(
  { column, weights, gap, times }: ToeplitzObjective,
  first: Float64Array,
  solve: (x: Float64Array) => Float64Array,
): LogLoss {
  const solution = solve(column);
  const weighted = new Float64Array(solution.length);
  for (let t = 0; t < weighted.length; t++) weighted[t] = weights[t] * solution[t];
  const error = dot(weighted, solution);
  const sum = sumOfColumns(first, gap, times);
  const squared = dot(sum, sum);
  // Transposing a Toeplitz matrix reverses time.
  const adjoint = solve(weighted.reverse()).reverse();
  const direct = sumOfColumns(sum.reverse(), gap, times).reverse();
  for (let t = 0; t < adjoint.length; t++) {
    adjoint[t] *= 2 / error;
    direct[t] *= 2 / squared;
  }
  return { value: Math.log(squared * error), direct, adjoint, solution };
}

/** The best coefficients found within `iterations`, starting from the banded square root. */
export function optimizeCoefficients(
  objective: ToeplitzObjective,
  bands: number,
  momentum = 0,
  iterations = 300,
): number[] {
  const steps = objective.column.length;
  const start = workloadPower(0.5, Math.min(bands, steps), momentum);
  // In logarithms the coefficients stay positive, as the objective's sensitivity assumes.
  const evaluate = (logs: Float64Array): Evaluation => {
    const coefficients = logs.map(Math.exp);
    const first = new Float64Array(steps);
    first.set(coefficients);
    const loss = logLoss(objective, first, (x) => deconvolve(coefficients, x));
    const gradient = coefficients.map(
      (c, j) => c * (loss.direct[j] - dot(loss.adjoint.subarray(j), loss.solution)),
    );
    return { value: loss.value, gradient };
  };
  const logs = minimize(evaluate, Float64Array.from(start, Math.log), iterations);
  return Array.from(logs, (value) => Math.exp(value - logs[0]));
}

const WORK_LIMIT = 5e7;

/** The best Toeplitz strategy with `bands` coefficients that a local search finds. */
export function optimalToeplitzStrategy(
  options: ToeplitzOptions & { readonly bands: number },
): OptimizedStrategy {
  checkOptions('optimalToeplitzStrategy', options, ['steps', 'bands', 'participation', 'momentum']);
  const { steps, participation, momentum } = options;
  const bands = checkNumber('bands', options.bands, { whole: true, atLeast: 1 });
  if (checkSteps(steps) * Math.min(bands, steps) > WORK_LIMIT) {
    throw new RangeError(
      `${bands} bands over ${steps} steps are too many to optimise. Use optimalBltStrategy, ` +
        'which scales to millions of steps, or squareRootStrategy, which needs no search.',
    );
  }
  const coefficients = optimizeCoefficients(toeplitzObjective(options), bands, momentum);
  const strategy: Strategy = { family: 'toeplitz', steps, coefficients };
  return { ...strategy, loss: strategyLoss(strategy, { participation, momentum }) };
}
