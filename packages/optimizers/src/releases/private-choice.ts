import { checkNumber, checkOptions } from '@privgrad/core';
import { ONE_OFF_OPTIONS, type OneOffOptions, spend } from './one-off';

/** Options of {@link privateChoice}. */
export interface PrivateChoiceOptions extends OneOffOptions {
  /** What the choice costs. Larger values pick the best candidate more surely. */
  readonly epsilon: number;
}

/**
 * Picks a candidate by the exponential mechanism, with probability ∝ exp(−ε·errors/2), and returns
 * its index. `errors` counts each candidate's mistakes on private data.
 *
 * Guarantee: ε-DP, if one example moves each count by at most 1 and the candidates themselves are
 * public or already on the ledger. The log-ratios of the outcomes then span at most ε, and Laplace
 * noise at ε dominates every such mechanism, so that is the event recorded.
 */
export function privateChoice(errors: readonly number[], options: PrivateChoiceOptions): number {
  checkOptions('privateChoice', options, ['epsilon', ...ONE_OFF_OPTIONS]);
  const epsilon = checkNumber('epsilon', options.epsilon, { above: 0 });
  if (!Array.isArray(errors) || errors.length === 0 || ![...errors].every(Number.isFinite)) {
    throw new TypeError('privateChoice takes an array with a finite count for each candidate.');
  }
  const random = spend('privateChoice', { kind: 'laplace', noiseMultiplier: 1 / epsilon }, options);
  const fewest = errors.reduce((a, b) => Math.min(a, b));
  // A small probability is drawn as a series of coin flips. One comparison with a uniform number
  // would round it to zero, and an outcome that is impossible on one data set breaks ε-DP.
  const accepts = (exponent: number): boolean => {
    let left = exponent;
    for (; left > Math.LN2; left -= Math.LN2) if (random.integer(2) === 0) return false;
    return random.uniform() < Math.exp(-left);
  };
  for (;;) {
    const index = random.integer(errors.length);
    if (accepts((epsilon * (errors[index] - fewest)) / 2)) return index;
  }
}
