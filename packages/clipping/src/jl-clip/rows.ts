import { type Chunk, type Examples, type Objective, raw } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Rounding errors grow with the values, and a projection cannot see those of the weighted sum. */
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
    objective.model.inputs[i].sourceLayer.outboundNodes.every(
      ({ outboundLayer }) => outboundLayer.getClassName() === 'Embedding',
    );
  return [
    ...inputs.filter((_, i) => !holdsIds(i)),
    ...targets.filter((_, i) => objective.loss[i] !== 'sparseCategoricalCrossentropy'),
    ...weights,
  ];
}

/** Sorts the real rows by whether all their values are moderate. Each row decides for itself. */
export function sortRows(objective: Objective, chunk: Chunk): { tame: number[]; wild: number[] } {
  const outside = tf.tidy(() => {
    const counts = quantities(objective, chunk).map((tensor) => {
      const sizes = tf.abs(tf.cast(tf.reshape(tensor, [chunk.rows, -1]), 'float32'));
      return tf.sum(tf.sub(1, tf.cast(tf.lessEqual(sizes, LARGEST_VALUE), 'float32')), 1);
    });
    return tf.addN([tf.zeros([chunk.rows]), ...counts]).dataSync();
  });
  const real = [...outside.keys()].filter((row) => chunk.weights?.[row] !== 0);
  return {
    tame: real.filter((row) => outside[row] === 0),
    wild: real.filter((row) => outside[row] !== 0),
  };
}
