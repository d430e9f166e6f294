// Version 1 of a folder of batches:
//   plan.json           the public settings
//   shard-K/shard.json  the number of records in each bucket, and a hash of them
//   shard-K/N.bin       the records of bucket N, a range of steps. A record is little-endian 32-bit
//                       words: the step, the row's index (low, high), its values, and their CRC-32
//   used                which run has drawn from the batches
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseStored } from '@privgrad/core';
import * as v from 'valibot';
import type { RowFormat } from './codec';
import { DamagedDataError, checkVersion } from './integrity';
import { PLAN, SHARD_SUMMARY, VERSIONED } from './schemas';

/** The settings of stored batches. */
export interface Plan extends Required<RowFormat> {
  /** Tells these batches from all others. */
  readonly id: string;
  readonly shardSizes: readonly number[];
  readonly batchSize: number;
  readonly maxBatchSize: number;
  readonly steps: number;
  readonly stepsPerBucket: number;
}

/** What a finished shard holds. It is secret. */
export interface ShardSummary {
  readonly id: string;
  readonly shard: number;
  readonly records: readonly number[];
  readonly digest: string;
}

/** The words of a record before its values. */
export const RECORD_HEAD = 3;
export const WORD_RANGE = 2 ** 32;
export const REBUILD = 'Build the batches again in a new folder.';
const VERSION = 1;

export const planPath = (folder: string): string => join(folder, 'plan.json');
export const shardPath = (folder: string, shard: number): string => join(folder, `shard-${shard}`);
export const summaryPath = (shardFolder: string): string => join(shardFolder, 'shard.json');
export const bucketPath = (shardFolder: string, bucket: number): string =>
  join(shardFolder, `${bucket}.bin`);

/** The sum of some counts. */
export function totalOf(counts: readonly number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}

/** The SHA-256 of a value's JSON. */
export function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}

/** JSON with a version and a hash. A changed rate or size would make ε wrong without an error. */
export function seal(contents: Plan | ShardSummary): string {
  return `${JSON.stringify({ version: VERSION, contents, sha256: hashOf(contents) })}\n`;
}

/** Reads what {@link seal} gave. `missing` says what to do if there is no such file. */
function unseal<T>(path: string, contents: v.GenericSchema<unknown, T>, missing: string): T {
  const damaged = (fault: string): Error => new DamagedDataError(path, fault, REBUILD);
  let json: { contents: T };
  try {
    json = JSON.parse(readFileSync(path, 'utf8'));
  } catch (error) {
    if (error instanceof SyntaxError) throw damaged('it is not JSON');
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    throw new Error(`There is no ${path}. ${missing}`, { cause: error });
  }
  checkVersion(path, parseStored(VERSIONED, json, damaged).version, VERSION);
  const { sha256 } = parseStored(v.object({ contents, sha256: v.string() }), json, damaged);
  // The contents are kept as stored, since this hash and the data's fingerprint depend on the order
  // of their fields.
  if (sha256 !== hashOf(json.contents)) throw damaged('it has changed');
  return json.contents;
}

/** Reads a folder's plan. */
export function readPlan(folder: string): Plan {
  return unseal<Plan>(planPath(folder), PLAN, 'Call planBatches first.');
}

/** Reads the summary of one of a folder's shards. */
export function readSummary(folder: string, shard: number): ShardSummary {
  const path = summaryPath(shardPath(folder, shard));
  return unseal<ShardSummary>(path, SHARD_SUMMARY, `Call sampleShard for shard ${shard}.`);
}
