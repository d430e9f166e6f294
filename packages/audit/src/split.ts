// Splits a chunk by unit, so that each canary can be clipped apart from the other units.
import { type Chunk, type Raw, raw } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** For each unit of a chunk, padding included, the positions of its rows. */
export function unitsOf({ rows, units, owners }: Chunk): number[][] {
  const positions = Array.from({ length: units }, (): number[] => []);
  for (let row = 0; row < rows; row++) positions[owners ? owners[row] : row].push(row);
  return positions;
}

/** A chunk of some of the units, whose losses are multiplied by `weight`. */
export function takeUnits(chunk: Chunk, kept: readonly number[], weight = 1): Chunk {
  const all = unitsOf(chunk);
  const units = kept.map((unit) => all[unit]);
  const indices = tf.tensor1d(units.flat(), 'int32');
  const take = <T extends tf.Tensor>(tensor: T): Raw<T> => raw(tf.gather(tensor, indices));
  const own = chunk.sampleWeight && take(chunk.sampleWeight);
  const { owners, weights } = chunk;
  return {
    inputs: chunk.inputs.map(take),
    targets: chunk.targets.map(take),
    sampleWeight: weight === 1 ? own : tf.mul<tf.Tensor1D>(own ?? tf.ones([indices.size]), weight),
    rows: indices.size,
    units: units.length,
    owners: owners && Int32Array.from(units.flatMap((rows, unit) => rows.map(() => unit))),
    weights: weights && Uint8Array.from(kept, (unit) => weights[unit]),
  };
}
