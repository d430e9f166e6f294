import { type Plugin, checkNumber, checkOptions } from '@privgrad/core';
import { allReducer } from './reducer';
import { shardOf, shardSampler } from './sampler';
import { collectives } from './world';

/** Options of {@link mpi}. */
export interface MpiOptions {
  /** The expected number of examples in a step, over all ranks together. */
  readonly batchSize: number;
  /**
   * Set it if each rank is given rows of its own. NO ROW MAY THEN BE ON TWO RANKS, or ε is too
   * small. Unless set, every rank is given the same rows IN THE SAME ORDER, and works on its part.
   */
  readonly sharded?: boolean;
}

const APART = 'no example may be on two ranks';
const ALIKE = 'every rank must hold the same rows in the same order';

/**
 * Data-parallel training over the ranks of an MPI job. Each rank samples and clips its own shard,
 * the sums are added, and the one noise goes on the total.
 *
 * Guarantee: that of Poisson sampling in one process. The ranks and their network are trusted,
 * since sums without noise, and the key of the noise, pass between them.
 */
export function mpi(options: MpiOptions): Plugin {
  checkOptions('mpi', options, ['batchSize', 'sharded']);
  const { batchSize, sharded = false } = options;
  checkNumber('batchSize', batchSize, { whole: true, above: 0 });
  if (typeof sharded !== 'boolean') throw new TypeError('sharded must be true or false.');
  const world = collectives();
  const { rank, count, gather } = world;
  return {
    name: 'mpi',
    slots: ['sampler', 'reducer'],
    // With another number of ranks, a replayed step would put its noise on another batch.
    settings: { batchSize, sharded, ranks: count },
    workers: { rank, count, gather, sameData: !sharded },
    sampler: ({ dataSize }) => shardSampler(shardOf(world, dataSize, sharded), batchSize),
    setup: () => ({
      reducer: allReducer(world),
      notes: [
        `The work was shared by ${count} MPI rank${count === 1 ? '' : 's'}. The ranks and their ` +
          `network are trusted, and ${sharded ? `${APART}. Nothing checks that` : ALIKE}.`,
      ],
    }),
  };
}
