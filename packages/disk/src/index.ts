export type { RowBlock, RowBlocks, RowFormat } from './codec';
export { DamagedDataError } from './integrity';
export { openBatches, type StoredBatches } from './open-batches';
export { openRows, type RowFile } from './open-rows';
export { planBatches, type BatchPlanOptions } from './plan-batches';
export type { RowFileFormat } from './row-file';
export { sampleShard } from './sample-shard';
export { writeRows } from './write-rows';
