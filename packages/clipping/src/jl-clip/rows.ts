// Selects rows of a chunk, and finds those whose values are too large for projections.
import { type Chunk, type Examples, type Objective, raw } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { consumersOf } from '../tfjs/layers';

/**
 * A row with a larger value gets an exact norm. Rounding errors grow with the values, and a
 * projection does not measure the errors that the weighted sum will make.
 */
const LARGEST_VALUE = 256;

/** Some rows, as a chunk of their own. */
export function rowsOf({ inputs, targets, sampleWeight }: Examples, rows: number[]): Chunk {
  const pick = <T extends tf.Tensor>(tensor: T): T =>
    rows.length === tensor.shape[0] ? tensor : tf.gather(tensor, rows);
  return {
    inputs: inputs.map((tensor) => raw(pick(tensor))),
    targets: targets.map((tensor) => raw(pick(tensor))),
    sampleWeight: sampleWeight && pick(sampleWeight),
    rows: rows.length,
    units: rows.length,
  };
}

/** The tensors that hold quantities, and not ids or classes. */
function quantities(objective: Objective, examples: Examples): tf.Tensor[] {
  const { inputs, targets, sampleWeight } = examples;
  const weights = sampleWeight ? [sampleWeight] : [];
  if (objective.kind === 'function') {
    return [...inputs, ...targets, ...weights].filter(({ dtype }) => dtype === 'float32');
  }
  const holdsIds = (i: number): boolean =>
    consumersOf(objective.model.inputs[i]).every((layer) => layer.getClassName() === 'Embedding');
  return [
    ...inputs.filter((_, i) => !holdsIds(i)),
    ...targets.filter((_, i) => objective.loss[i] !== 'sparseCategoricalCrossentropy'),
    ...weights,
  ];
}

/**
 * Splits the rows, without padding, into those whose values are all moderate and those with a large
 * or non-finite one. A row's side depends on that row alone.
 */
export function splitByMagnitude(
  objective: Objective,
  chunk: Chunk,
): { moderate: number[]; extreme: number[] } {
  const extremeCounts = tf.tidy(() => {
    const counts = quantities(objective, chunk).map((tensor) => {
      const sizes = tf.abs(tf.cast(tf.reshape(tensor, [chunk.rows, -1]), 'float32'));
      return tf.sum(tf.sub(1, tf.cast(tf.lessEqual(sizes, LARGEST_VALUE), 'float32')), 1);
    });
    return tf.addN([tf.zeros([chunk.rows]), ...counts]).dataSync();
  });
  const real = [...extremeCounts.keys()].filter((row) => chunk.weights?.[row] !== 0);
  return {
    moderate: real.filter((row) => extremeCounts[row] === 0),
    extreme: real.filter((row) => extremeCounts[row] !== 0),
  };
}
