// The shapes of the JSON in row files and folders of batches. Unknown fields are allowed.
import * as v from 'valibot';

const COUNT = v.pipe(v.number(), v.integer(), v.minValue(0));
const POSITIVE = v.pipe(v.number(), v.integer(), v.minValue(1));
const SPECS = v.array(
  v.object({ shape: v.array(POSITIVE), dtype: v.picklist(['float32', 'int32', 'bool']) }),
);

export const VERSIONED = v.object({ version: POSITIVE });

export const ROW_FORMAT = v.object({ inputs: SPECS, targets: SPECS, weighted: v.boolean() });

export const PLAN = v.object({
  ...ROW_FORMAT.entries,
  id: v.string(),
  shardSizes: v.array(COUNT),
  batchSize: POSITIVE,
  maxBatchSize: POSITIVE,
  steps: POSITIVE,
  stepsPerBucket: POSITIVE,
});

export const SHARD_SUMMARY = v.object({
  id: v.string(),
  shard: COUNT,
  records: v.array(COUNT),
  digest: v.string(),
});
