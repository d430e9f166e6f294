import { type Plugin, EXAMPLE_UNIT, checkNumber } from '@privgrad/core';
import { randomBins } from './draws';
import { type BatchOptions, SIZE_IS_PUBLIC, checkFits, samplerPlugin } from './sampler-plugin';

/** Options of {@link ballsInBins}. */
export interface BallsInBinsOptions extends BatchOptions {
  /** The steps in an epoch; the number of examples over `batchSize`, rounded, unless set. */
  readonly bins?: number;
}

/**
 * Each example picks one step of the epoch at random, once, and keeps it in every epoch. Bins are
 * never truncated, since an added example could then evict another.
 *
 * Guarantee: add/remove adjacency. The bins stay secret. Amplification is credited by the
 * accountants of `@privgrad/matrix-mf`; without them, none is.
 */
export function ballsInBins(options: BallsInBinsOptions): Plugin {
  if (options?.bins !== undefined) checkNumber('bins', options.bins, { whole: true, above: 0 });
  return samplerPlugin('ballsInBins', options, ['bins'], ({ dataSize, random }) => {
    const { batchSize, bins = Math.round(dataSize / batchSize) } = options;
    checkFits(batchSize, dataSize);
    const rowsIn = randomBins(dataSize, bins, random);
    return {
      law: { kind: 'balls-in-bins', bins },
      divisor: dataSize / bins,
      stepsPerEpoch: bins,
      unit: EXAMPLE_UNIT,
      notes: [
        `Each example picked one of the ${bins} steps of an epoch at random, once (balls-in-bins).`,
        SIZE_IS_PUBLIC,
      ],
      draw: (step) => ({ rows: Array.from(rowsIn(step % bins)) }),
    };
  });
}
