import type { Chunk, Examples } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { scatterRows } from '../ops/fused';
import { reshape } from '../ops/reshape';

/** Rows of data, and how they make up units. */
export interface Rows extends Examples {
  readonly rows: number;
  readonly units: number;
  readonly owners?: Chunk['owners'];
}

export function range(count: number): number[] {
  const indices: number[] = [];
  for (let i = 0; i < count; i++) indices.push(i);
  return indices;
}

export function takeRows(x: tf.Tensor, rows: readonly number[]): tf.Tensor {
  const consecutive = rows.every((row, i) => row === rows[0] + i);
  if (consecutive) return tf.slice(x, rows[0], rows.length);
  return tf.gather(x, tf.tensor1d([...rows], 'int32'));
}

export function takeExamples(examples: Examples, rows: readonly number[]): Examples {
  const take = (x: tf.Tensor): tf.Tensor => takeRows(x, rows);
  return {
    inputs: examples.inputs.map(take),
    targets: examples.targets.map(take),
    sampleWeight: examples.sampleWeight && (take(examples.sampleWeight) as tf.Tensor1D),
  };
}

/** The rows of each unit. */
export function rowsOfUnits({ units, owners }: Rows): number[][] {
  if (!owners) return range(units).map((unit) => [unit]);
  const members = range(units).map((): number[] => []);
  owners.forEach((unit, row) => members[unit].push(row));
  return members;
}

/** The given units alone, each given as the list of its rows. */
export function takeUnits(data: Rows, members: readonly number[][]): Rows {
  const rows = members.flat();
  const owners = data.owners && Int32Array.from(members.flatMap((own, i) => own.map(() => i)));
  return { ...takeExamples(data, rows), rows: rows.length, units: members.length, owners };
}

/** Each row's weight in the mean over its unit. */
export function rowShares(data: Rows): Float32Array {
  const members = rowsOfUnits(data);
  return Float32Array.from(data.owners!, (unit) => 1 / members[unit].length);
}

/** From one gradient for each row to one for each unit, as [units, size]. */
export function unitMeans(gradients: tf.Tensor, data: Rows): tf.Tensor {
  return tf.tidy(() => {
    const flat = reshape(gradients, [data.rows, -1]);
    if (!data.owners) return flat;
    const shares = tf.mul(flat, tf.tensor(rowShares(data), [data.rows, 1]));
    return scatterRows(shares, tf.tensor1d(data.owners, 'int32'), data.units);
  });
}

/** Whether each unit counts: it is not padding, and no row of it has a NaN loss. */
export function countedUnits(data: Rows, losses: Float32Array, weights?: Uint8Array): boolean[] {
  const counted = range(data.units).map((unit) => weights?.[unit] !== 0);
  losses.forEach((loss, row) => {
    if (Number.isNaN(loss)) counted[data.owners?.[row] ?? row] = false;
  });
  return counted;
}

/** Reads vectors of one type back to the host, all in one read. */
export function readAll<T extends Float32Array | Int32Array = Float32Array>(
  vectors: readonly tf.Tensor[],
): T[] {
  if (vectors.length === 0) return [];
  const joined = tf.concat([...vectors]);
  // A backend may reuse the buffer of a disposed tensor.
  const values = joined.dataSync().slice();
  joined.dispose();
  let end = 0;
  return vectors.map(({ size }) => values.subarray(end, (end += size)) as T);
}
