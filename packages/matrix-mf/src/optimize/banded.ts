import { checkNumber, checkOptions } from '@privgrad/core';
import { strategyLoss } from '../strategy/loss';
import { inverseColumn, solveTransposed } from '../strategy/matrix';
import { checkSteps, type OptimizedStrategy, type Strategy } from '../strategy/strategy';
import { dot } from '../strategy/toeplitz';
import { applyTransposed, applyWorkload, checkWorkload, type Workload } from '../strategy/workload';
import { minimize, type Evaluation } from './lbfgs';
import { optimizeCoefficients, toeplitzObjective } from './toeplitz';

/** The options of {@link optimalBandedStrategy}. */
export interface BandedOptions extends Workload {
  readonly steps: number;
  /** How many diagonals may be non-zero. The noise needs one buffer fewer. */
  readonly bands: number;
}

/** The most for steps² × bands, to which one iteration's work is proportional. */
const WORK_LIMIT = 3e8;

/** The parameters hold `bands` entries for each column, from the diagonal down. */
function unitColumns(x: Float64Array, bands: number): { rows: Float64Array[]; norms: number[] } {
  const steps = x.length / bands;
  const norms = Array.from({ length: steps }, (_, j) => {
    const column = x.subarray(j * bands, (j + 1) * bands);
    return Math.sqrt(dot(column, column));
  });
  const rows = norms.map((_, i) => {
    const first = Math.max(0, i - bands + 1);
    return new Float64Array(i - first + 1).map((_, k) => {
      const j = first + k;
      return x[j * bands + i - j] / norms[j];
    });
  });
  return { rows, norms };
}

function evaluate(x: Float64Array, bands: number, workload: Workload): Evaluation {
  const { rows, norms } = unitColumns(x, bands);
  const steps = rows.length;
  const gradient = new Float64Array(x.length);
  let error = 0;
  for (let source = 0; source < steps; source++) {
    const noise = inverseColumn(rows, source);
    const answers = applyWorkload(workload, noise.slice());
    error += dot(answers, answers);
    const adjoint = solveTransposed(rows, applyTransposed(workload, answers), source);
    for (let j = source; j < steps; j++) {
      const reach = Math.min(bands, steps - j);
      const factor = 2 * noise[j];
      for (let k = 0; k < reach; k++) gradient[j * bands + k] -= factor * adjoint[j + k];
    }
  }
  norms.forEach((norm, j) => {
    const column = x.subarray(j * bands, (j + 1) * bands);
    const slope = gradient.subarray(j * bands, (j + 1) * bands);
    const along = dot(slope, column) / norm ** 2;
    slope.set(slope.map((value, k) => (value - along * column[k]) / (norm * error)));
  });
  return { value: Math.log(error), gradient };
}

/**
 * The best strategy with `bands` diagonals and columns of norm 1, found by L-BFGS. `loss` is for
 * one participation; k participations at least `bands` steps apart multiply it by k.
 */
export function optimalBandedStrategy(options: BandedOptions): OptimizedStrategy {
  checkOptions('optimalBandedStrategy', options, ['steps', 'bands', 'momentum', 'learningRates']);
  const steps = checkSteps(options.steps);
  const bands = Math.min(steps, checkNumber('bands', options.bands, { whole: true, atLeast: 1 }));
  if (steps * steps * bands > WORK_LIMIT) {
    throw new RangeError(
      `A general banded strategy with ${bands} bands and ${steps} steps is too large to ` +
        'optimise. Use optimalToeplitzStrategy, whose work is linear in the steps.',
    );
  }
  const workload = checkWorkload(options, steps);
  const { momentum } = workload;
  const column = optimizeCoefficients(toeplitzObjective({ steps, momentum }), bands, momentum);
  const start = new Float64Array(steps * bands).map((_, at) =>
    Math.floor(at / bands) + (at % bands) < steps ? column[at % bands] : 0,
  );
  const best = minimize((x) => evaluate(x, bands, workload), start, 200, 1e-8);
  const rows = unitColumns(best, bands).rows.map((row) => Array.from(row));
  const strategy: Strategy = { family: 'matrix', steps, rows };
  return { ...strategy, loss: strategyLoss(strategy, workload) };
}
