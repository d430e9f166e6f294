import * as tf from '@tensorflow/tfjs';
import type { Flags } from '../recipe';

/** Inputs with their class indices. */
export interface Labelled {
  readonly x: tf.Tensor;
  readonly y: tf.Tensor1D;
}

/** Rows to train on, and rows to score. */
export interface Split {
  readonly train: Labelled;
  readonly test: Labelled;
}

function rowsOf({ x, y }: Labelled, from: number, count: number): Labelled {
  return { x: tf.slice(x, from, count), y: tf.slice(y, from, count) };
}

/**
 * With `--validate`, the last sixth of the training rows takes the place of the test rows, so that
 * tuning never sees them. `--rows N` trains on the first N rows only.
 */
export function splitFor(flags: Flags, { train, test }: Split): Split {
  const held = flags.has('validate') ? Math.floor(train.y.size / 6) : 0;
  const kept = Math.min(train.y.size - held, flags.number('rows', Infinity));
  return {
    train: kept === train.y.size ? train : rowsOf(train, 0, kept),
    test: held === 0 ? test : rowsOf(train, train.y.size - held, held),
  };
}

/** The share of rows whose class the model gets right. One output unit is read as a probability. */
export function accuracyOf(model: tf.LayersModel, { x, y }: Labelled): number {
  return tf.tidy(() => {
    const scores = model.predict(x, { batchSize: 256 }) as tf.Tensor;
    const guesses =
      scores.shape[1] === 1 ? tf.greater(tf.squeeze(scores), 0.5) : tf.argMax(scores, 1);
    const right = tf.equal(tf.cast(guesses, 'float32'), y);
    return tf.sum(tf.cast(right, 'float32')).dataSync()[0] / y.size;
  });
}
