import { closeSync, openSync, statSync } from 'node:fs';
import {
  type Plan,
  REBUILD,
  RECORD_HEAD,
  type ShardSummary,
  WORD_RANGE,
  bucketPath,
  hashOf,
  readSummary,
  shardPath,
  totalOf,
} from './batch-folder';
import { readAt } from './files';
import { DamagedDataError, checksum } from './integrity';

/** The rows that joined one step, before truncation. It is valid until another step is read. */
export interface StoredBatch {
  readonly words: Int32Array;
  /** For each row's index, where its values start. */
  readonly starts: ReadonlyMap<number, number>;
}

/** Reads stored batches, one bucket of steps at a time. */
interface BatchReader {
  readonly fingerprint: string;
  /** A step that nobody joined is an empty batch like any other. */
  batchAt(step: number): StoredBatch;
}

/** A lost shard or bucket would pass for rows that were not drawn, so each is accounted for. */
function summaryOf(folder: string, plan: Plan, shard: number, stride: number): ShardSummary {
  const own = shardPath(folder, shard);
  const summary = readSummary(folder, shard);
  if (summary.id !== plan.id || summary.shard !== shard) {
    throw new DamagedDataError(own, 'it was sampled as another shard', REBUILD);
  }
  summary.records.forEach((count, bucket) => {
    const path = bucketPath(own, bucket);
    if (statSync(path, { throwIfNoEntry: false })?.size !== 4 * stride * count) {
      throw new DamagedDataError(path, 'it is missing, or its length has changed', REBUILD);
    }
  });
  return summary;
}

/** Checks that a folder is complete, and reads from it. `width` is the words in a row. */
export function createBatchReader(folder: string, plan: Plan, width: number): BatchReader {
  const stride = RECORD_HEAD + width + 1;
  const summaries = plan.shardSizes.map((_, shard) => summaryOf(folder, plan, shard, stride));
  let words = new Int32Array(0);
  /** The records of each step, as linked lists: the first of a step, and the next after each. */
  let loaded: { bucket: number; first: Int32Array; next: Int32Array } | undefined;

  function readPart(path: string, part: Int32Array): void {
    const file = openSync(path, 'r');
    try {
      readAt(file, path, part, 0);
    } finally {
      closeSync(file);
    }
    for (let start = 0; start < part.length; start += stride) {
      if (checksum(part, start, stride - 1, start / stride) !== part[start + stride - 1]) {
        throw new DamagedDataError(path, 'a row fails its checksum', REBUILD);
      }
    }
  }

  function load(bucket: number): NonNullable<typeof loaded> {
    loaded = undefined;
    const count = totalOf(summaries.map(({ records }) => records[bucket]));
    // The spare room lets the next bucket, which is about as large, reuse the buffer.
    if (words.length < count * stride) words = new Int32Array(Math.ceil(1.05 * count) * stride);
    let used = 0;
    for (const { shard, records } of summaries) {
      const path = bucketPath(shardPath(folder, shard), bucket);
      readPart(path, words.subarray(used, (used += records[bucket] * stride)));
    }
    const [first, next] = [new Int32Array(plan.stepsPerBucket).fill(-1), new Int32Array(count)];
    for (let record = count - 1; record >= 0; record--) {
      const step = words[record * stride] - bucket * plan.stepsPerBucket;
      if (!(step >= 0 && step < plan.stepsPerBucket)) {
        throw new DamagedDataError(folder, 'its files have been renamed', REBUILD);
      }
      next[record] = first[step];
      first[step] = record;
    }
    return (loaded = { bucket, first, next });
  }

  return {
    fingerprint: hashOf([plan, summaries]),
    batchAt(step) {
      const bucket = Math.floor(step / plan.stepsPerBucket);
      const { first, next } = loaded?.bucket === bucket ? loaded : load(bucket);
      const starts = new Map<number, number>();
      for (let record = first[step % plan.stepsPerBucket]; record >= 0; record = next[record]) {
        const start = record * stride;
        starts.set((words[start + 1] >>> 0) + WORD_RANGE * words[start + 2], start + RECORD_HEAD);
      }
      return { words, starts };
    },
  };
}
