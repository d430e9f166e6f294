import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  type DataSource,
  type Plugin,
  type Sampler,
  type SamplerContext,
  type SecureRandom,
  EXAMPLE_UNIT,
} from '@privgrad/core';
import { type Plan, hashOf, readPlan, totalOf } from './batch-folder';
import { type StoredBatch, createBatchReader } from './batch-reader';
import { codecOf } from './codec';
import { createOnce } from './files';

/** Stored batches, as the data and the sampler of ONE run. */
export interface StoredBatches {
  readonly data: DataSource;
  /** Pass it among the plugins. */
  readonly sampler: Plugin;
  /** The most steps that the run can take. */
  readonly steps: number;
}

/** Keeps a uniform subset, by the first swaps of a shuffle. */
function atMost(rows: number[], count: number, random: SecureRandom): number[] {
  if (rows.length <= count) return rows;
  for (let i = 0; i < count; i++) {
    const pick = i + random.integer(rows.length - i);
    [rows[i], rows[pick]] = [rows[pick], rows[i]];
  }
  return rows.slice(0, count);
}

/**
 * The accounting assumes that a run's batches are freshly sampled, so two runs must not share them.
 * The first draw writes a token to the folder. It comes from the run's secret key, so only this run
 * or its resumption has the same token.
 */
function claimOf(folder: string, random: SecureRandom): () => void {
  const path = join(folder, 'used');
  const own = hashOf(Array.from({ length: 4 }, () => random.uniform()));
  const check = (): void => {
    if (existsSync(path) && readFileSync(path, 'utf8') !== own) {
      throw new Error(
        `The batches in ${folder} belong to another run, and using them twice would leak more ` +
          'than ε says. Resume that run from its checkpoint, or build new batches.',
      );
    }
  };
  check();
  let claimed = false;
  return () => {
    if (!claimed && !createOnce(path, own)) check();
    claimed = true;
  };
}

function samplerOf(
  folder: string,
  plan: Plan,
  context: SamplerContext,
  rowsAt: (step: number) => number[],
): Sampler {
  const { batchSize, maxBatchSize } = plan;
  const datasetSize = totalOf(plan.shardSizes);
  const [rate, stepsPerEpoch] = [batchSize / datasetSize, datasetSize / batchSize];
  if ((context.layout as { batches?: string } | undefined)?.batches !== plan.id) {
    throw new Error(
      'The sampler of stored batches works only on their own data. Pass batches.data.',
    );
  }
  const steps = context.stepsFor(stepsPerEpoch);
  if (steps > plan.steps) {
    throw new RangeError(
      `The run has ${steps} steps, but ${folder} holds ${plan.steps} batches, and none may be used ` +
        'twice. Take fewer steps, or build more batches in a new folder.',
    );
  }
  const claim = claimOf(folder, context.random.fork('claim'));
  return {
    law: { kind: 'truncated-poisson', datasetSize, rate, maxBatchSize },
    divisor: batchSize,
    stepsPerEpoch,
    unit: EXAMPLE_UNIT,
    notes: [
      `Poisson sampling at rate ${rate.toPrecision(4)}, cut or padded to ${maxBatchSize} examples.`,
      'The batches were drawn beforehand and stored. Their files must stay secret.',
      'The number of examples is treated as public.',
    ],
    draw(step, random) {
      claim();
      return { rows: atMost(rowsAt(step), maxBatchSize, random), padTo: maxBatchSize };
    },
  };
}

/**
 * Opens a folder in which every shard has been sampled: the sampler of Chua et al., "Scalable
 * DP-SGD: Shuffling vs. Poisson Subsampling", with its empty steps kept.
 *
 * Guarantee: that of truncated Poisson sampling, for add/remove adjacency, while the folder stays
 * secret and no copy of it is trained on. A second run and a longer run are refused.
 */
export function openBatches(folder: string): StoredBatches {
  const plan = readPlan(folder);
  const { format, width, decode } = codecOf(plan);
  const reader = createBatchReader(folder, plan, width);
  let current: StoredBatch | undefined;
  const sampler: Plugin = {
    name: 'storedBatches',
    slots: ['sampler'],
    settings: { id: plan.id },
    sampler: (context) =>
      samplerOf(folder, plan, context, (step) => {
        current = undefined;
        current = reader.batchAt(step);
        return [...current.starts.keys()];
      }),
  };
  const data: DataSource = {
    ...format,
    size: totalOf(plan.shardSizes),
    layout: { batches: plan.id },
    fingerprint: () => reader.fingerprint,
    read(rows) {
      const starts = rows.map((row) => current?.starts.get(row));
      if (!current || starts.includes(undefined)) {
        throw new Error('Stored batches have no random access. Pass batches.sampler as a plugin.');
      }
      return decode(current.words, starts as number[]);
    },
  };
  return { data, sampler, steps: plan.steps };
}
