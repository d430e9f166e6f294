import type { Plugin, SecureRandom } from '@privgrad/core';
import { epochSampler } from './epochs';
import { type BatchOptions, samplerPlugin } from './sampler-plugin';

/** Options of {@link shuffle}. */
export interface ShuffleOptions extends BatchOptions {
  /** Shuffle once and keep that order, as correlated noise needs. Otherwise, once an epoch. */
  readonly once?: boolean;
}

/** A Fisher-Yates shuffle that goes only as far as it has been read. */
function lazyPermutation(size: number, random: SecureRandom): (place: number) => number {
  // Holds row + 1, so that the zeros of a new array stand for rows that have not moved.
  const moved = new Uint32Array(size);
  const at = (place: number): number => (moved[place] === 0 ? place : moved[place] - 1);
  let settled = 0;
  return (place) => {
    for (; settled <= place; settled++) {
      const pick = settled + random.integer(size - settled);
      [moved[settled], moved[pick]] = [at(pick) + 1, at(settled) + 1];
    }
    return at(place);
  };
}

/**
 * Cuts a shuffle of the rows into batches, as `model.fit` does.
 *
 * Guarantee: zero-out adjacency, with no amplification. Shuffling can leak far more than the ε of
 * Poisson sampling, which the statement shows for comparison.
 */
export function shuffle(options: ShuffleOptions): Plugin {
  return samplerPlugin('shuffle', options, ['once'], ({ dataSize, random }) => {
    const sameOrder = Boolean(options.once);
    let current: { readonly key: number; readonly rowAt: (place: number) => number } | undefined;
    return epochSampler(dataSize, options.batchSize, {
      description: sameOrder ? 'one shuffle of the rows' : 'a new shuffle in each epoch',
      sameOrder,
      rows(epoch, from, to) {
        const key = sameOrder ? 0 : epoch;
        if (current?.key !== key)
          current = { key, rowAt: lazyPermutation(dataSize, random.fork(key)) };
        const { rowAt } = current;
        return Array.from({ length: to - from }, (_, i) => rowAt(from + i));
      },
    });
  });
}
