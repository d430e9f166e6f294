import { createHash } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { type SecureRandom, checkNumber, createRandom } from '@privgrad/core';
import {
  type Plan,
  RECORD_HEAD,
  type ShardSummary,
  WORD_RANGE,
  bucketPath,
  readPlan,
  seal,
  shardPath,
  summaryPath,
  totalOf,
} from './batch-folder';
import { type RowBlocks, bytesOf, codecOf } from './codec';
import { OWNER_ONLY, createOnce, draftOf, sync } from './files';
import { checksum } from './integrity';

/** Sorts records into the files of their buckets. */
interface Spill {
  add(step: number, row: number, words: Int32Array, from: number): void;
  finish(): Pick<ShardSummary, 'records' | 'digest'>;
}

/** One bucket's worth of memory is split into a buffer for each, which is written out when full. */
function createSpill(
  folder: string,
  { steps, stepsPerBucket, batchSize }: Plan,
  width: number,
): Spill {
  const stride = RECORD_HEAD + width + 1;
  const buckets = Math.ceil(steps / stepsPerBucket);
  const room = Math.ceil((stepsPerBucket * batchSize) / buckets);
  const buffer = new Int32Array(buckets * room * stride);
  const records = new Array<number>(buckets).fill(0);
  const hash = createHash('sha256');

  function flush(bucket: number, count: number): void {
    const bytes = bytesOf(
      buffer.subarray(bucket * room * stride, (bucket * room + count) * stride),
    );
    hash.update(bytes);
    appendFileSync(bucketPath(folder, bucket), bytes, { mode: OWNER_ONLY.file });
  }

  return {
    add(step, row, words, from) {
      const bucket = Math.floor(step / stepsPerBucket);
      const place = records[bucket]++;
      const start = (bucket * room + (place % room)) * stride;
      buffer[start] = step;
      buffer[start + 1] = row % WORD_RANGE;
      buffer[start + 2] = row / WORD_RANGE;
      for (let i = 0; i < width; i++) buffer[start + RECORD_HEAD + i] = words[from + i];
      buffer[start + stride - 1] = checksum(buffer, start, stride - 1, place);
      if (records[bucket] % room === 0) flush(bucket, room);
    },
    finish() {
      records.forEach((count, bucket) => {
        flush(bucket, count % room);
        sync(bucketPath(folder, bucket), 'file');
      });
      return { records, digest: hash.digest('hex') };
    },
  };
}

/** Sends each row to each step independently, by geometric gaps between its steps. */
async function scatter(
  folder: string,
  plan: Plan,
  shard: number,
  blocks: RowBlocks,
  random: SecureRandom,
): Promise<ShardSummary> {
  const { id, shardSizes, batchSize, steps } = plan;
  const { encode, width } = codecOf(plan);
  const spill = createSpill(folder, plan, width);
  const logMiss = Math.log1p(-batchSize / totalOf(shardSizes));
  const gap = (): number => Math.floor(Math.log1p(-random.uniform()) / logMiss);
  const [first, size] = [totalOf(shardSizes.slice(0, shard)), shardSizes[shard]];
  let seen = 0;
  for await (const block of blocks) {
    const words = encode(block);
    for (let from = 0; from < words.length; from += width, seen++) {
      for (let step = gap(); step < steps; step += 1 + gap())
        spill.add(step, first + seen, words, from);
    }
    if (seen > size) break;
  }
  if (seen !== size) {
    throw new RangeError(
      `Shard ${shard} has ${seen > size ? 'more than' : `${seen} rows, not`} the ${size} of the ` +
        'plan. The sampling rate rests on that number: correct shardSizes, in a new folder.',
    );
  }
  return { id, shard, ...spill.finish() };
}

/**
 * Reads one shard's rows once, and stores each with the steps that it joins. Shards may be sampled
 * in any order, or at once by several processes. One that fails leaves nothing, and can be retried.
 *
 * Guarantee: each row joins each step independently, at rate `batchSize` over all rows, by a stream
 * that is keyed from the operating system for this call alone and is never stored.
 */
export async function sampleShard(folder: string, shard: number, blocks: RowBlocks): Promise<void> {
  const plan = readPlan(folder);
  checkNumber('shard', shard, { whole: true, atLeast: 0, below: plan.shardSizes.length });
  const target = shardPath(folder, shard);
  const refuseRepeat = (): void => {
    if (existsSync(target))
      throw new Error(`Shard ${shard} of ${folder} has been sampled already.`);
  };
  refuseRepeat();
  const draft = draftOf(target);
  mkdirSync(draft, { mode: OWNER_ONLY.folder });
  try {
    createOnce(summaryPath(draft), seal(await scatter(draft, plan, shard, blocks, createRandom())));
    refuseRepeat();
    renameSync(draft, target);
    sync(folder, 'folder');
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
