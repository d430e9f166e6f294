import * as tf from '@tensorflow/tfjs';
import { createRandom } from '../../step/random';
import { demand } from '../harness';

/** A tensor's values on the host, in float64 and in row-major order. */
export interface HostArray {
  readonly shape: readonly number[];
  readonly values: Float64Array;
}

/** The sum of `term` over 0 … `count` − 1. */
export function sumOf(count: number, term: (index: number) => number): number {
  let total = 0;
  for (let index = 0; index < count; index++) total += term(index);
  return total;
}

/** An array whose every element is a function of its index on each axis. */
export function tabulate(
  shape: readonly number[],
  valueAt: (...index: number[]) => number,
): HostArray {
  const values = new Float64Array(tf.util.sizeFromShape([...shape]));
  const index = shape.map(() => 0);
  for (let flat = 0; flat < values.length; flat++) {
    values[flat] = valueAt(...index);
    for (let axis = shape.length - 1; axis >= 0 && ++index[axis] === shape[axis]; axis--) {
      index[axis] = 0;
    }
  }
  return { shape, values };
}

/** The element at an index on each axis. */
export function at({ shape, values }: HostArray, ...index: number[]): number {
  let flat = 0;
  for (let axis = 0; axis < index.length; axis++) flat = flat * shape[axis] + index[axis];
  return values[flat];
}

/** Changes each element, and rounds it to float32 so that a backend gets exactly that value. */
export function mapped(x: HostArray, change: (value: number, flat: number) => number): HostArray {
  return { shape: x.shape, values: x.values.map((value, i) => Math.fround(change(value, i))) };
}

/** Repeatable float32 values between −`size` and `size`. Each label gives other values. */
export function sample(label: string, shape: readonly number[], size = 1): HostArray {
  const random = createRandom(`${label} [${shape}]`);
  return tabulate(shape, () => Math.fround(size * (2 * random.uniform() - 1)));
}

/** The sum of the products of two arrays' elements. */
export function dot(a: HostArray, b: HostArray): number {
  return sumOf(a.values.length, (i) => a.values[i] * b.values[i]);
}

/** The gradient of `value` by central differences, which share nothing with a derived formula. */
export function numericGradient(x: HostArray, value: (x: HostArray) => number): HostArray {
  const step = 1e-6;
  const moved = { shape: x.shape, values: x.values.slice() };
  const values = x.values.map((centre, i) => {
    const [above, below] = [step, -step].map((shift) => {
      moved.values[i] = centre + shift;
      return value(moved);
    });
    moved.values[i] = centre;
    return (above - below) / (2 * step);
  });
  return { shape: x.shape, values };
}

async function read(x: tf.Tensor): Promise<HostArray> {
  demand(x.dtype === 'float32', `it gives ${x.dtype} in place of float32`);
  return { shape: x.shape, values: Float64Array.from(await x.data()) };
}

/** Runs a function on the current backend. It must leave its inputs alone, and leak no tensor. */
export async function onBackend<Key extends string>(
  inputs: Record<Key, HostArray>,
  run: (inputs: Record<Key, tf.Tensor>) => tf.Tensor | tf.Tensor[],
): Promise<HostArray[]> {
  const given = Object.entries<HostArray>(inputs);
  const tensors = given.map(([, x]) => tf.tensor(Float32Array.from(x.values), [...x.shape]));
  const named = Object.fromEntries(given.map(([key], i) => [key, tensors[i]]));
  let outputs: tf.Tensor[] = [];
  try {
    let leaked = 0;
    outputs = tf.tidy(() => {
      const before = tf.memory().numTensors;
      const results = [run(named as Record<Key, tf.Tensor>)].flat();
      leaked = tf.memory().numTensors - before - results.length;
      return results;
    });
    const [results, after] = await Promise.all(
      [outputs, tensors].map((list) => Promise.all(list.map(read))),
    );
    demand(leaked <= 0, `it leaks ${leaked} tensors`);
    given.forEach(([key, { values }], i) => {
      const same = values.every((value, j) => Object.is(Math.fround(value), after[i].values[j]));
      demand(same, `it changes its input ${key}`);
    });
    return results;
  } finally {
    tf.dispose([tensors, outputs]);
  }
}

/** Room for float32 sums of some hundreds of terms. The bounds of the norms are checked apart. */
const TOLERANCE = 2e-5;

/** Demands the same shapes, and errors that are small beside `floor` plus the expected value. */
export function demandClose(
  actual: readonly HostArray[],
  expected: readonly HostArray[],
  source: string,
  floor = 1,
): void {
  demand(
    actual.length === expected.length,
    `it gives ${actual.length} outputs, but ${source} gives ${expected.length}`,
  );
  expected.forEach(({ shape, values }, output) => {
    const found = actual[output];
    demand(
      tf.util.arraysEqual([...found.shape], [...shape]),
      `output ${output} has shape [${found.shape}], but ${source} gives [${shape}]`,
    );
    const wrong = values.findIndex(
      (value, i) =>
        !Object.is(found.values[i], value) &&
        !(Math.abs(found.values[i] - value) / (floor + Math.abs(value)) <= TOLERANCE),
    );
    demand(
      wrong < 0,
      `element ${wrong} of output ${output} is ${found.values[wrong]}, but ${source} gives ` +
        values[wrong],
    );
  });
}
