import { type Sampler, EXAMPLE_UNIT } from '@privgrad/core';
import { SIZE_IS_PUBLIC, checkFits } from './sampler-plugin';

/** An order of the rows for each epoch. */
interface Ordering {
  /** Completes "Batches were cut from …". */
  readonly description: string;
  readonly sameOrder: boolean;
  /** The rows at the places `from` … `to` − 1 of an epoch's order. */
  rows(epoch: number, from: number, to: number): number[];
}

/**
 * Cuts each epoch's order into batches; the last may be short.
 *
 * Guarantee: zero-out adjacency. Each row is used once in an epoch, which costs one Gaussian
 * mechanism with no amplification, for any order that ignores the data.
 */
export function epochSampler(dataSize: number, batchSize: number, ordering: Ordering): Sampler {
  checkFits(batchSize, dataSize);
  const stepsPerEpoch = Math.ceil(dataSize / batchSize);
  return {
    law: { kind: 'epochs', stepsPerEpoch, sameOrder: ordering.sameOrder },
    divisor: batchSize,
    stepsPerEpoch,
    unit: EXAMPLE_UNIT,
    notes: [
      `Batches of ${batchSize} were cut from ${ordering.description}. That earns no amplification ` +
        'by sampling, and a started epoch counts in full.',
      SIZE_IS_PUBLIC,
    ],
    comparison: { name: 'Poisson sampling', law: { kind: 'poisson', rate: batchSize / dataSize } },
    draw(step) {
      const from = (step % stepsPerEpoch) * batchSize;
      const to = Math.min(dataSize, from + batchSize);
      return { rows: ordering.rows(Math.floor(step / stepsPerEpoch), from, to) };
    },
  };
}
