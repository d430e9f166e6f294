import { binomialLogTail } from './numerics/binomial';
import { logAdd } from './numerics/log-space';
import { checkDatasetSize } from './terms';
import { check, checkCount, checkDelta, checkPositive } from './validate';

/** Options of {@link maxBatchSize}. */
export interface MaxBatchSizeOptions {
  readonly datasetSize: number;
  readonly expectedBatchSize: number;
  readonly steps: number;
  readonly epsilon: number;
  readonly delta: number;
  /** The share of δ that truncation may cost. The default is 1e-5. */
  readonly deltaFraction?: number;
}

/**
 * Where to truncate Poisson batches at next to no cost in privacy: the least B with
 * steps·(1 + e^ε)·Pr[a batch exceeds B] ≤ deltaFraction·δ (Chua et al., "Scalable DP-SGD: Shuffling
 * vs. Poisson Subsampling"). It only picks B; account for the run as a `truncated-poisson` event.
 */
export function maxBatchSize(options: MaxBatchSizeOptions): number {
  const { datasetSize, expectedBatchSize, steps, epsilon, delta, deltaFraction = 1e-5 } = options;
  checkDatasetSize(datasetSize);
  checkPositive('expectedBatchSize', expectedBatchSize);
  const fits = expectedBatchSize <= datasetSize;
  check('expectedBatchSize', expectedBatchSize, fits, `at most ${datasetSize}, the data`);
  checkCount('steps', steps, 1);
  check('epsilon', epsilon, epsilon > 0, 'a number above 0');
  checkDelta(delta);
  check('deltaFraction', deltaFraction, deltaFraction > 0 && deltaFraction <= 1, 'in (0, 1]');
  const rate = expectedBatchSize / datasetSize;
  const allowed = Math.log(deltaFraction) + Math.log(delta / steps) - logAdd(0, epsilon);
  let [tooSmall, enough] = [0, datasetSize];
  while (enough - tooSmall > 1) {
    const middle = Math.floor((tooSmall + enough) / 2);
    if (binomialLogTail(datasetSize, rate, middle) <= allowed) enough = middle;
    else tooSmall = middle;
  }
  return enough;
}
