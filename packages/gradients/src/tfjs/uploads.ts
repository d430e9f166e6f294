// A temporary patch that shows which tensors a model creates from JavaScript values.
import * as tf from '@tensorflow/tfjs';

/**
 * Calls `onUpload` with the values of each tensor that `run` creates from numbers on the host, such
 * as a mask that a model fills from a random generator of its own.
 */
export function watchUploads<T>(onUpload: (values: tf.TypedArray) => void, run: () => T): T {
  const engine = tf.engine();
  const { makeTensor } = engine;
  engine.makeTensor = (values, ...rest) => {
    if (tf.util.isTypedArray(values)) onUpload(values);
    return makeTensor.call(engine, values, ...rest);
  };
  try {
    return run();
  } finally {
    engine.makeTensor = makeTensor;
  }
}
