import { hasNegativeEntries } from '../strategy/sensitivity';
import {
  bandsOf,
  type MatrixStrategy,
  type Strategy,
  type ToeplitzStrategy,
} from '../strategy/strategy';
import { dot, firstColumn, sumOfColumns } from '../strategy/toeplitz';

/** The most bins whose Gram matrix is formed. */
export const MAX_BINS = 2048;

/**
 * The dominating pair of a run under balls-in-bins: P is the uniform mixture of N(mᵢ, σ²I), Q is
 * N(0, σ²I), and mᵢ is the sum of the columns of C at the steps of bin i. See Choquette-Choo et al.,
 * "Near Exact Privacy Amplification for Matrix Mechanisms", Lemma 3.2.
 */
export interface Mixture {
  readonly bins: number;
  readonly steps: number;
  /** No step has more non-zero means than this. */
  readonly bands: number;
  /** ⟨mᵢ, mⱼ⟩. */
  readonly gram: readonly Float64Array[];
  /** mᵢ[t], for every bin i. */
  meansAt(t: number): Float64Array;
}

/** Refuses a strategy that has no pair of this form. */
export function checkForBins(strategy: Strategy): ToeplitzStrategy | MatrixStrategy {
  if (strategy.family === 'tree') {
    throw new RangeError(
      'Amplification by balls-in-bins needs a square strategy, and a tree is not one. ' +
        'Use a BLT strategy.',
    );
  }
  if (hasNegativeEntries(strategy)) {
    throw new RangeError(
      'The strategy has negative entries. Under balls-in-bins, gradients that flip sign can turn ' +
        'their cancellation into extra privacy loss. Use a non-negative strategy, such as a BLT, ' +
        'or sample with shuffle({ once: true }).',
    );
  }
  return strategy;
}

/** Adds vvᵀ to a matrix, and skips v's zeros. */
export function addOuter(matrix: readonly Float64Array[], v: Float64Array): void {
  const support: number[] = [];
  v.forEach((value, i) => value !== 0 && support.push(i));
  for (const i of support) for (const j of support) matrix[i][j] += v[i] * v[j];
}

/** A square matrix of zeros. */
export function zeroMatrix(size: number): Float64Array[] {
  return Array.from({ length: size }, () => new Float64Array(size));
}

/** The pair for the first `steps` steps. */
export function mixtureOf(given: Strategy, bins: number, steps: number): Mixture {
  const strategy = checkForBins(given);
  if (bins > MAX_BINS) {
    throw new RangeError(`Amplification is computed for at most ${MAX_BINS} bins, not ${bins}.`);
  }
  const gram = zeroMatrix(bins);
  const shared = { bins, steps, gram, bands: Math.min(bins, bandsOf(strategy)) };
  if (strategy.family === 'matrix') {
    const meansAt = (t: number): Float64Array => {
      const [means, row] = [new Float64Array(bins), strategy.rows[t]];
      row.forEach((value, k) => (means[(t + 1 - row.length + k) % bins] += value));
      return means;
    };
    for (let t = 0; t < steps; t++) addOuter(gram, meansAt(t));
    return { ...shared, meansAt };
  }
  // Bin i's mean is bin 0's, delayed by i steps, so each entry is one term more than the next.
  const first = sumOfColumns(firstColumn(strategy, steps), bins);
  const at = (t: number): number => (t < 0 ? 0 : first[t]);
  for (let lag = 0; lag < Math.min(bins, steps); lag++) {
    let sum = dot(first.subarray(0, Math.max(0, steps - bins)), first.subarray(lag));
    for (let j = bins - 1; j >= lag; j--) {
      sum += at(steps - 1 - j) * at(steps - 1 - j + lag);
      gram[j - lag][j] = gram[j][j - lag] = sum;
    }
  }
  return { ...shared, meansAt: (t) => new Float64Array(bins).map((_, i) => at(t - i)) };
}

/** The largest and the mean ‖mᵢ‖², and the squared norm of the mean of the mᵢ. */
export function normsOf({ gram, bins }: Mixture): { most: number; mean: number; ofMean: number } {
  let [most, trace, total] = [0, 0, 0];
  gram.forEach((row, i) => {
    most = Math.max(most, row[i]);
    trace += row[i];
    for (const value of row) total += value;
  });
  return { most, mean: trace / bins, ofMean: total / bins ** 2 };
}
