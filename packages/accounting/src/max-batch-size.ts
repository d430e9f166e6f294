import { binomialLogTail } from './numerics/binomial';
import { logAdd } from './numerics/log-space';
import { checkDatasetSize } from './terms';
import { check, checkCount, checkDelta, checkPositive } from './validate';

/** Options of {@link maxBatchSize}. */
export interface MaxBatchSizeOptions {
  readonly datasetSize: number;
  /** The expected size of a batch. It is required. */
  readonly batchSize?: number;
  /** Another name for `batchSize`. */
  readonly expectedBatchSize?: number;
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
  const { datasetSize, steps, epsilon, delta, deltaFraction = 1e-5 } = options;
  const name = options.expectedBatchSize === undefined ? 'batchSize' : 'expectedBatchSize';
  const batchSize = options[name]!;
  if (options.batchSize !== undefined && !Object.is(options.batchSize, batchSize)) {
    const message = `${name} is another name for batchSize, and their values differ. Give only batchSize.`;
    throw Object.assign(new TypeError(message), { code: 'PRIVGRAD_INVALID_OPTION' });
  }
  checkDatasetSize(datasetSize);
  checkPositive(name, batchSize);
  check(name, batchSize, batchSize <= datasetSize, `at most ${datasetSize}, the data`);
  checkCount('steps', steps, 1);
  check('epsilon', epsilon, epsilon > 0, 'a number above 0');
  checkDelta(delta);
  check('deltaFraction', deltaFraction, deltaFraction > 0 && deltaFraction <= 1, 'in (0, 1]');
  const rate = batchSize / datasetSize;
  const allowed = Math.log(deltaFraction) + Math.log(delta / steps) - logAdd(0, epsilon);
  let [tooSmall, enough] = [0, datasetSize];
  while (enough - tooSmall > 1) {
    const middle = Math.floor((tooSmall + enough) / 2);
    if (binomialLogTail(datasetSize, rate, middle) <= allowed) enough = middle;
    else tooSmall = middle;
  }
  return enough;
}
