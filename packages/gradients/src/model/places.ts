// Looks for anything that treats a row by its place in the batch, such as a seeded random operation.
import * as tf from '@tensorflow/tfjs';
import type { Rows } from '../engines/units';
import type { Forward } from './forward';

const FEW = 2;
const MANY = 16;
/** Equal rows differ by no more than a backend's rounding. */
const TOLERANCE = 1e-5;

/** How many different fractions `run` uploads. TensorFlow.js draws its random values on the host. */
function fractionsUploadedBy(run: () => void): number {
  const [engine, fractions] = [tf.engine(), new Set<number>()];
  const { makeTensor } = engine;
  engine.makeTensor = (values, ...rest) => {
    for (const value of values instanceof Float32Array ? values : []) {
      if (!Number.isInteger(value)) fractions.add(value);
    }
    return makeTensor.call(engine, values, ...rest);
  };
  try {
    run();
  } finally {
    engine.makeTensor = makeTensor;
  }
  return fractions.size;
}

function rowsDiffer(x: tf.Tensor): boolean {
  const values = x.dataSync();
  const width = values.length / x.shape[0];
  let [gap, size] = [0, 0];
  values.forEach((value, i) => {
    gap = Math.max(gap, Math.abs(value - values[i % width]));
    size = Math.max(size, Math.abs(value));
  });
  return gap > TOLERANCE * size;
}

/**
 * Whether copies of one row get different results, or more copies have more values made for them.
 * The second shows a draw however rarely it changes a result.
 */
export function dependsOnPlace(forward: Forward, copiesOf: (count: number) => Rows): boolean {
  let differ = false;
  const [few, many] = [FEW, MANY].map((count) =>
    tf.tidy(() => {
      const rows = copiesOf(count);
      return fractionsUploadedBy(() => {
        const { losses, outputs } = forward(rows, { rules: 'all' });
        differ ||= [losses, ...outputs].some(rowsDiffer);
      });
    }),
  );
  return differ || many > few;
}
