// TensorFlow.js has no public function that runs a kernel by its name.
import * as tf from '@tensorflow/tfjs';

/** Whether the current backend has a kernel of this name. */
export function isKernelRegistered(name: string): boolean {
  return tf.getKernel(name, tf.getBackend()) != null;
}

/** Runs the current backend's kernel. The engine hands `attrs` to it untouched. */
export function runKernel(
  name: string,
  inputs: Record<string, tf.Tensor>,
  attrs: object = {},
): tf.Tensor | tf.Tensor[] {
  return tf.engine().runKernel(name, inputs, attrs as tf.NamedAttrMap);
}
