import type { PrivacyProfile } from '../accountant';
import { normalLogCdf } from '../numerics/normal';
import { optimisticComposedEpsilon } from '../pld/optimistic';
import { discreteCurve } from '../profiles/discrete';
import { check, checkCount, checkDelta, checkNonNegative } from '../validate';
import type { Estimate } from './estimate';

// The attack of Chua et al., "Scalable DP-SGD: Shuffling vs. Poisson Subsampling": every other
// example contributes −1, the target +1 or nothing, and the observer looks at the largest batch sum.

/** The run for which {@link shuffleLowerBound} is asked. */
export interface ShuffleQuery {
  readonly noiseMultiplier: number;
  readonly stepsPerEpoch: number;
  readonly epochs: number;
  readonly delta: number;
  /** `true` for a new shuffle in each epoch; `false` for one shuffle that all epochs reuse. */
  readonly reshuffle: boolean;
}

const CELLS = 8000;
/** Thresholds reach this many standard deviations past the means. */
const REACH = 22;

/** ln of the probability that the largest sum falls in each cell, when the target's has `mean`. */
function logCellMasses(mean: number, sigma: number, batches: number): number[] {
  const [low, high] = [1 - 8 * sigma, 2 + REACH * sigma];
  const logCdfs = Array.from({ length: CELLS }, (_, i) => {
    const threshold = low + ((high - low) * i) / (CELLS - 1);
    return (
      normalLogCdf((threshold - mean) / sigma) + (batches - 1) * normalLogCdf(threshold / sigma)
    );
  });
  return [...logCdfs, 0].map((logCdf, i) =>
    i === 0 ? logCdf : logCdf + Math.log(Math.max(0, -Math.expm1(logCdfs[i - 1] - logCdf))),
  );
}

function curveOf(logP: readonly number[], logQ: readonly number[]): (epsilon: number) => number {
  // Where Q underflows, take it to be as large as it could be, which understates the loss.
  const cells = logP
    .map((log, i) => ({
      loss: log - (logQ[i] === -Infinity ? -700 : logQ[i]),
      mass: Math.exp(log),
    }))
    .filter(({ loss, mass }) => loss > 0 && mass > 0)
    .sort((a, b) => a.loss - b.loss);
  return discreteCurve(
    Float64Array.from(cells, ({ loss }) => loss),
    Float64Array.from(cells, ({ mass }) => mass),
  );
}

function largestSumProfile(sigma: number, batches: number): PrivacyProfile {
  const [present, zeroed] = [logCellMasses(2, sigma, batches), logCellMasses(1, sigma, batches)];
  return { remove: curveOf(present, zeroed), add: curveOf(zeroed, present) };
}

/**
 * An ε that DP-SGD on shuffled batches really spends on some data, under zero-out adjacency. It
 * shows how far Poisson accounting would understate such a run. It is no guarantee.
 */
export function shuffleLowerBound(query: ShuffleQuery): Estimate {
  const { noiseMultiplier, stepsPerEpoch, epochs, delta, reshuffle } = query;
  checkNonNegative('noiseMultiplier', noiseMultiplier);
  checkCount('stepsPerEpoch', stepsPerEpoch, 1);
  checkCount('epochs', epochs, 1);
  check('epochs', epochs, epochs <= 1e6, 'at most a million');
  checkDelta(delta);
  if (typeof reshuffle !== 'boolean') {
    throw new RangeError(
      'reshuffle must be true (a shuffle in each epoch) or false (one shuffle).',
    );
  }
  const label = { kind: 'lower-bound', method: 'largest batch sum' } as const;
  if (noiseMultiplier === 0) return { ...label, estimatedEpsilon: Infinity };
  // With one shuffle the target stays in its batch, so the observer averages the epochs.
  const sigma = reshuffle ? noiseMultiplier : noiseMultiplier / Math.sqrt(epochs);
  // More noise leaks less, so a floor on it keeps the bound true and the tails within float64.
  const profile = largestSumProfile(Math.max(sigma, 1e-3), stepsPerEpoch);
  const factors = [{ profile, count: reshuffle ? epochs : 1 }];
  return { ...label, estimatedEpsilon: optimisticComposedEpsilon(factors, delta) };
}
