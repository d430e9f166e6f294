import { type Sampler, EXAMPLE_UNIT } from '@privgrad/core';
import type { Collectives } from './world';

/** The rows of this rank's data that it trains on, and how many all ranks have together. */
interface Shard {
  readonly from: number;
  readonly to: number;
  readonly total: number;
}

/** Agrees with the other ranks on who has which rows. No row belongs to two ranks. */
export function shardOf(
  { rank, count, gather }: Pick<Collectives, 'rank' | 'count' | 'gather'>,
  rows: number,
  sharded: boolean,
): Shard {
  const answers = gather(new TextEncoder().encode(JSON.stringify([rows, sharded]))).map(
    (bytes) => JSON.parse(new TextDecoder().decode(bytes)) as [number, boolean],
  );
  const sizes = answers.map(([size]) => size);
  if (answers.some(([, other]) => other !== sharded)) {
    throw new Error(
      'The ranks disagree on the option sharded. Give all of them the same settings.',
    );
  }
  if (sharded) return { from: 0, to: rows, total: sizes.reduce((a, b) => a + b) };
  if (sizes.some((size) => size !== rows)) {
    throw new Error(
      `The ranks hold ${sizes.join(', ')} rows. Give every rank the same data or, if each has ` +
        'rows of its own, pass sharded: true.',
    );
  }
  const start = (k: number): number => Math.floor((k * rows) / count);
  return { from: start(rank), to: start(rank + 1), total: rows };
}

/**
 * Poisson sampling of one rank's shard.
 *
 * Guarantee: add/remove adjacency, with amplification. The shards are disjoint and each rank has a
 * stream of its own, so the union of their batches is a Poisson batch of all the rows.
 */
export function shardSampler({ from, to, total }: Shard, batchSize: number): Sampler {
  if (batchSize > total) {
    throw new RangeError(
      `batchSize is ${batchSize}, but the ranks have only ${total} examples. Choose at most ${total}.`,
    );
  }
  const rate = batchSize / total;
  const logMiss = Math.log1p(-rate);
  return {
    law: { kind: 'poisson', rate },
    divisor: batchSize,
    stepsPerEpoch: 1 / rate,
    unit: EXAMPLE_UNIT,
    units: total,
    notes: [
      `Poisson sampling: each example joined each batch with probability ${rate.toPrecision(4)}.`,
      'The number of examples is treated as public.',
    ],
    draw(_step, random) {
      const gap = (): number => Math.floor(Math.log1p(-random.uniform()) / logMiss);
      const rows: number[] = [];
      for (let row = from + gap(); row < to; row += 1 + gap()) rows.push(row);
      return { rows };
    },
  };
}
