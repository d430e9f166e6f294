import { randomUUID } from 'node:crypto';
import { chmodSync, mkdirSync, readdirSync } from 'node:fs';
import { maxBatchSize } from '@privgrad/accounting';
import { checkNumber, checkOptions } from '@privgrad/core';
import { type Plan, RECORD_HEAD, planPath, seal, totalOf } from './batch-folder';
import { type RowFormat, codecOf } from './codec';
import { OWNER_ONLY, createOnce } from './files';

/** Options of {@link planBatches}. */
export interface BatchPlanOptions extends RowFormat {
  /** The number of rows in each shard. NO ROW MAY BE IN TWO SHARDS, or ε is too small. */
  readonly shardSizes: readonly number[];
  /** The expected number of examples in a step. */
  readonly batchSize: number;
  /** The most steps that the run can take. */
  readonly steps: number;
  /** The budget of the run, from which `maxBatchSize` follows. Give this or `maxBatchSize`. */
  readonly budget?: { readonly epsilon: number; readonly delta: number };
  /** Larger batches are cut to a uniform subset of this size. The accountant charges for it. */
  readonly maxBatchSize?: number;
  /** About the most bytes of rows that building or training holds at once; 32 MiB unless set. */
  readonly memoryLimit?: number;
}

const OPTIONS = [
  ...['inputs', 'targets', 'weighted', 'shardSizes', 'batchSize', 'steps'],
  ...['budget', 'maxBatchSize', 'memoryLimit'],
];

function planOf(options: BatchPlanOptions): Plan {
  checkOptions('planBatches', options, OPTIONS);
  const { shardSizes, batchSize, steps, budget, memoryLimit = 2 ** 25 } = options;
  const { format, width } = codecOf(options);
  if (!Array.isArray(shardSizes as unknown) || shardSizes.length === 0) {
    throw new TypeError('shardSizes must list the number of rows in each shard, such as [1e7].');
  }
  for (const size of shardSizes)
    checkNumber('Each of shardSizes', size, { whole: true, atLeast: 0 });
  const datasetSize = totalOf(shardSizes);
  checkNumber('batchSize', batchSize, { whole: true, above: 0, atMost: datasetSize });
  checkNumber('steps', steps, { whole: true, above: 0, below: 2 ** 31 });
  checkNumber('memoryLimit', memoryLimit, { above: 0 });
  if ((budget === undefined) === (options.maxBatchSize === undefined)) {
    throw new TypeError('Give either budget: { epsilon, delta } or maxBatchSize.');
  }
  if (budget) checkOptions('budget', budget, ['epsilon', 'delta']);
  const largest = budget
    ? maxBatchSize({ ...budget, datasetSize, batchSize, steps })
    : checkNumber('maxBatchSize', options.maxBatchSize, { whole: true, atLeast: batchSize });
  const stepBytes = 4 * (RECORD_HEAD + width + 1) * batchSize;
  const stepsPerBucket = Math.max(1, Math.min(steps, Math.floor(memoryLimit / stepBytes)));
  return {
    id: randomUUID(),
    ...format,
    shardSizes,
    batchSize,
    maxBatchSize: largest,
    steps,
    stepsPerBucket,
  };
}

/**
 * Starts a folder of truncated Poisson batches, for data that can only be read from start to end.
 * Fill it with `sampleShard`, then train from `openBatches`. Only its owner can read it.
 */
export function planBatches(folder: string, options: BatchPlanOptions): void {
  const plan = planOf(options);
  mkdirSync(folder, { recursive: true });
  const empty = readdirSync(folder).length === 0;
  if (empty) chmodSync(folder, OWNER_ONLY.folder);
  if (!empty || !createOnce(planPath(folder), seal(plan))) {
    throw new Error(`${folder} is not empty. Each run needs batches of its own, in a new folder.`);
  }
}
