import type { EventDefinition, Mechanism } from '@privgrad/accounting';
import { gaussianDelta } from '@privgrad/accounting/numerics';

/** The parameters of a release of noisy counts, some of them for keys that come from the data. */
export type CountTerms = {
  /** The noise over the L2 bound on what one row adds to all the counts together. */
  readonly noiseMultiplier: number;
  /** The probability that a key which only one row has is released, over all the histograms. */
  readonly exposure: number;
};

const NAME = 'thresholded-counts';

/**
 * The event of a privately estimated schema.
 *
 * Guarantee: with the row, the output is (1 − β)·P + β·E for some β ≤ `exposure`, where E shows a
 * key of that row alone, and P against the output Q without the row is a Gaussian mechanism. The
 * hockey-stick divergence is jointly convex, so in each direction it is at most β + (1 − β)·δ(ε).
 */
export const thresholdedCountsDefinition: EventDefinition = {
  name: NAME,
  adjacencies: ['add-remove', 'zero-out'],
  profile(parameters) {
    const { noiseMultiplier, exposure } = parameters as CountTerms;
    if (!(noiseMultiplier > 0 && exposure >= 0 && exposure <= 1)) {
      throw new RangeError(`${NAME} needs a noiseMultiplier above 0 and an exposure in [0, 1].`);
    }
    return {
      remove: (epsilon) => exposure + (1 - exposure) * gaussianDelta(epsilon, 1 / noiseMultiplier),
    };
  },
};

export function countsMechanism(parameters: CountTerms): Mechanism {
  return { adjacency: 'add-remove', event: { kind: 'custom', name: NAME, parameters } };
}
