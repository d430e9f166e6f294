// A temporary patch that keeps a model from changing any variable while it is being checked.
import * as tf from '@tensorflow/tfjs';

/**
 * For the duration of `run`, `variable.assign` calls `onAssign` and leaves the variable as it is.
 * That covers a layer's `weight.write`, which calls `assign`.
 */
export function interceptAssignments<T>(
  onAssign: (variable: tf.Variable) => void,
  run: () => T,
): T {
  const { assign } = tf.Variable.prototype;
  tf.Variable.prototype.assign = function (this: tf.Variable) {
    onAssign(this);
  };
  try {
    return run();
  } finally {
    tf.Variable.prototype.assign = assign;
  }
}
