import * as tf from '@tensorflow/tfjs';

/** Shows `see` the numbers of each tensor that `run` makes from host values, such as a mask. */
export function watchUploads<T>(see: (values: tf.TypedArray) => void, run: () => T): T {
  const engine = tf.engine();
  const { makeTensor } = engine;
  engine.makeTensor = (values, ...rest) => {
    if (tf.util.isTypedArray(values)) see(values);
    return makeTensor.call(engine, values, ...rest);
  };
  try {
    return run();
  } finally {
    engine.makeTensor = makeTensor;
  }
}
