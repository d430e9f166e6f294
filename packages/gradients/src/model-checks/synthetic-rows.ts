import type { ExampleSpec, RowSpec } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Rows } from '../norms/units';
import { generator } from './generator';

/** Where made-up float inputs lie. */
export type Interval = readonly [low: number, high: number];

/** Inside the domain of logarithms, probabilities and any table of ids. */
export const CAUTIOUS: Interval = [0.05, 0.95];

/** Both signs, and ids 0 to 2 once truncated. */
export const VARIED: Interval = [-0.95, 2.95];

function tensorOf(
  spec: RowSpec,
  seeds: readonly number[],
  [low, high]: Interval,
  salt: number,
): tf.Tensor {
  const size = tf.util.sizeFromShape([...spec.shape]);
  const values = new Float32Array(seeds.length * size);
  seeds.forEach((seed, row) => {
    const next = generator(7919 * seed + 104729 * salt + 1);
    for (let i = 0; i < size; i++) {
      // Whole numbers are 0 or 1, so they serve as ids, labels and masks. No mask is empty.
      const whole = size === 1 ? (seed + 1) % 2 : Number(i === 0 || next() < 0.7);
      values[row * size + i] = spec.dtype === 'float32' ? low + (high - low) * next() : whole;
    }
  });
  return tf.cast(tf.tensor(values, [seeds.length, ...spec.shape]), spec.dtype);
}

/** One row for each seed, which follows from that seed alone. No real data goes into it. */
export function syntheticRows(
  spec: ExampleSpec,
  seeds: readonly number[],
  interval: Interval,
): Rows {
  return {
    inputs: spec.inputs.map((row, i) => tensorOf(row, seeds, interval, 2 * i)),
    targets: spec.targets.map((row, i) => tensorOf(row, seeds, CAUTIOUS, 2 * i + 1)),
    rows: seeds.length,
    units: seeds.length,
  };
}

/** The rows with their floats multiplied by one factor each. */
export function scaleRows(data: Rows, factors: readonly number[]): Rows {
  const scale = (x: tf.Tensor): tf.Tensor => {
    const shape = x.shape.map((n, axis) => (axis === 0 ? n : 1));
    return x.dtype === 'float32' ? tf.mul(x, tf.tensor([...factors], shape)) : x;
  };
  return { ...data, inputs: data.inputs.map(scale), targets: data.targets.map(scale) };
}
