// Rows and privacy units. A unit is what gets clipped: one example, or all the rows of one user.
// A unit's gradient is the mean of the gradients of its rows, which are consecutive in a chunk.
import type { Chunk, Examples } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { scatterRows } from '../ops/fused';
import { reshape } from '../ops/reshape';

/** Rows of data, and how they make up units. */
export interface Rows extends Examples {
  readonly rows: number;
  readonly units: number;
  /** The unit of each row. If this is absent, each row is a unit. */
  readonly owners?: Chunk['owners'];
}

/** Rows that may be filled up to a fixed size. */
export interface PaddedRows extends Rows {
  /** 0 for each unit that is padding, and must add nothing. */
  readonly weights?: Uint8Array;
}

/** 0, 1, …, count − 1. */
export function range(count: number): number[] {
  const indices: number[] = [];
  for (let i = 0; i < count; i++) indices.push(i);
  return indices;
}

/** The given rows of a tensor, along axis 0. */
export function takeRows(x: tf.Tensor, rows: readonly number[]): tf.Tensor {
  const consecutive = rows.every((row, i) => row === rows[0] + i);
  if (consecutive) return tf.slice(x, rows[0], rows.length);
  return tf.gather(x, tf.tensor1d([...rows], 'int32'));
}

/** The given rows of every input and target, and of the sample weights. */
export function takeExamples(examples: Examples, rows: readonly number[]): Examples {
  const take = (x: tf.Tensor): tf.Tensor => takeRows(x, rows);
  return {
    inputs: examples.inputs.map(take),
    targets: examples.targets.map(take),
    sampleWeight: examples.sampleWeight && (take(examples.sampleWeight) as tf.Tensor1D),
  };
}

/** For each unit, the indices of its rows. */
export function rowsOfUnits({ units, owners }: Rows): number[][] {
  if (!owners) return range(units).map((unit) => [unit]);
  const unitRows = range(units).map((): number[] => []);
  owners.forEach((unit, row) => unitRows[unit].push(row));
  return unitRows;
}

/** A smaller chunk that holds some of the units, each given as the list of its rows. */
export function takeUnits(data: Rows, unitRows: readonly number[][]): Rows {
  const rows = unitRows.flat();
  const owners = data.owners && Int32Array.from(unitRows.flatMap((own, i) => own.map(() => i)));
  return { ...takeExamples(data, rows), rows: rows.length, units: unitRows.length, owners };
}

/** Each row's weight in the mean over its unit: 1 over the number of the unit's rows. */
export function rowShares(data: Rows): Float32Array {
  const unitRows = rowsOfUnits(data);
  return Float32Array.from(data.owners!, (unit) => 1 / unitRows[unit].length);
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

/**
 * Whether each unit may add to the sums: it is not padding, and none of its rows has a NaN loss.
 */
export function validUnits(data: Rows, losses: Float32Array, weights?: Uint8Array): boolean[] {
  const valid = range(data.units).map((unit) => weights?.[unit] !== 0);
  losses.forEach((loss, row) => {
    if (Number.isNaN(loss)) valid[data.owners?.[row] ?? row] = false;
  });
  return valid;
}
