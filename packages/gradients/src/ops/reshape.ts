import { capabilities } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { isTapeOn, shareValues } from '../tfjs/kernels';

/**
 * `tf.reshape`, without running a kernel where the backend allows that and no tape is recording. A
 * step reshapes dozens of times, and the engine's work around a kernel is most of what each costs.
 */
export function reshape(x: tf.Tensor, shape: readonly number[]): tf.Tensor {
  const shareable = x.dtype === 'float32' && !x.isDisposed && capabilities().sharedReshape;
  if (!shareable || isTapeOn()) return tf.reshape(x, [...shape]);
  const sizes = shape.includes(-1) ? tf.util.inferFromImplicitShape([...shape], x.size) : shape;
  // The stock operation has the error message for a shape that does not fit.
  if (tf.util.sizeFromShape(sizes as number[]) !== x.size) return tf.reshape(x, [...shape]);
  return shareValues(x, sizes as number[]);
}
