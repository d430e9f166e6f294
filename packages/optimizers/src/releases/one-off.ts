import type { PrivacyEvent } from '@privgrad/accounting';
import { type Ledger, type SecureRandom, EXAMPLE_UNIT, createRandom } from '@privgrad/core';

/** What every release outside a training run takes. */
export interface OneOffOptions {
  /** The ledger of the data. Give the same one to the trainer. */
  readonly ledger: Ledger;
  /** Makes the release repeatable, for experiments. Whoever knows it can remove the noise. */
  readonly seed?: number | string;
}

/** The names in {@link OneOffOptions}. */
export const ONE_OFF_OPTIONS = ['ledger', 'seed'];

const NAMES = {
  privateChoice: 'Choosing among candidates (privateChoice)',
  privatePca: "Finding the inputs' main directions (privatePca)",
};

/** Writes a release to the ledger, and only then hands out the randomness with which to make it. */
export function spend(
  label: keyof typeof NAMES,
  event: PrivacyEvent,
  options: OneOffOptions,
): SecureRandom {
  const { ledger, seed } = options;
  if (typeof ledger?.spend !== 'function') {
    throw new TypeError(
      `${label} spends privacy, so it needs a ledger. Pass ledger: createLedger(), and give the ` +
        'same ledger to the trainer.',
    );
  }
  // With a seed, each release on a ledger must still get noise of its own.
  const random = createRandom(seed).fork(label).fork(ledger.commitments().length);
  const mark = seed === undefined ? '' : ' (seeded: whoever knows the seed can remove its noise)';
  ledger.spend({
    label: label + mark,
    mechanism: { adjacency: 'add-remove', event },
    unit: EXAMPLE_UNIT,
    name: NAMES[label],
    caveats:
      seed === undefined
        ? []
        : [`${label} used a fixed seed. Whoever knows it can remove its noise.`],
  });
  return random;
}
