// Rows on which to check a model. They follow from the public shapes and types alone, so the result
// of a check costs no privacy.
import type { ExampleSpec, RowSpec } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Rows } from '../norms/units';
import { generator } from './generator';

/** The interval in which the float inputs of synthetic rows lie. */
export type ValueRange = readonly [low: number, high: number];

/** Valid for nearly any model: as a probability, under a logarithm, and as id 0 once truncated. */
export const SAFE_RANGE: ValueRange = [0.05, 0.95];

/** Exercises more of a model: it has both signs, and gives the ids 0 to 2 once truncated. */
export const WIDE_RANGE: ValueRange = [-0.95, 2.95];

/**
 * One input or target, with a row for each seed. `salt` gives each such tensor different values.
 */
function syntheticTensor(
  spec: RowSpec,
  seeds: readonly number[],
  [low, high]: ValueRange,
  salt: number,
): tf.Tensor {
  const size = tf.util.sizeFromShape([...spec.shape]);
  const values = new Float32Array(seeds.length * size);
  seeds.forEach((seed, row) => {
    const next = generator(7919 * seed + 104729 * salt + 1);
    for (let i = 0; i < size; i++) {
      // Integers and booleans are 0 or 1, which is valid as an id, a label or a mask. A row of
      // several starts with 1, so that as a mask it never hides everything.
      const bit = size === 1 ? (seed + 1) % 2 : Number(i === 0 || next() < 0.7);
      values[row * size + i] = spec.dtype === 'float32' ? low + (high - low) * next() : bit;
    }
  });
  return tf.cast(tf.tensor(values, [seeds.length, ...spec.shape]), spec.dtype);
}

/** One row for each seed. A seed gives the same row in any batch. Targets are in the safe range. */
export function syntheticRows(
  spec: ExampleSpec,
  seeds: readonly number[],
  inputRange: ValueRange,
): Rows {
  return {
    inputs: spec.inputs.map((row, i) => syntheticTensor(row, seeds, inputRange, 2 * i)),
    targets: spec.targets.map((row, i) => syntheticTensor(row, seeds, SAFE_RANGE, 2 * i + 1)),
    rows: seeds.length,
    units: seeds.length,
  };
}

/** Multiplies the float inputs and targets of each row by that row's multiplier. */
export function scaleRows(data: Rows, multipliers: readonly number[]): Rows {
  const scale = (x: tf.Tensor): tf.Tensor => {
    const shape = x.shape.map((n, axis) => (axis === 0 ? n : 1));
    return x.dtype === 'float32' ? tf.mul(x, tf.tensor([...multipliers], shape)) : x;
  };
  return { ...data, inputs: data.inputs.map(scale), targets: data.targets.map(scale) };
}
