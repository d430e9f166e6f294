// All that this package takes from the engine of TensorFlow.js, whose members are not documented.
import * as tf from '@tensorflow/tfjs';

/** Runs a kernel by name, on the current backend, and records it on the tape. */
export function runKernel<T extends tf.Tensor | tf.Tensor[] = tf.Tensor>(
  name: string,
  inputs: tf.NamedTensorMap,
  attrs?: tf.NamedAttrMap,
): T {
  return tf.engine().runKernel<T>(name, inputs, attrs);
}

/** Whether operations are being recorded. Inside a gradient, that means a second derivative. */
export function isTapeOn(): boolean {
  return tf.engine().isTapeOn();
}

/** How many calls of `tf.grad` and its like are running their functions. */
export function gradientDepth(): number {
  return tf.engine().state.gradientDepth;
}

/** Whether `tf.profile` is timing each kernel. */
export function isProfiling(): boolean {
  return tf.engine().state.profiling;
}

/** Makes a tensor of what a kernel's function returned. */
export function tensorOf(result: tf.TensorInfo): tf.Tensor {
  return tf.engine().makeTensorFromTensorInfo(result);
}

/**
 * What a `cpu` kernel returned, with the results that it stored on `cpu` made into tensors of that
 * backend. The engine would take them for the current backend's.
 */
export function withCpuResults(
  results: tf.TensorInfo | tf.TensorInfo[],
  isOnCpu: (dataId: object) => boolean = () => true,
): tf.TensorInfo | tf.TensorInfo[] {
  const adopt = (result: tf.TensorInfo): tf.TensorInfo =>
    result instanceof tf.Tensor || !isOnCpu(result.dataId)
      ? result
      : tf.engine().makeTensorFromTensorInfo(result, tf.findBackend('cpu'));
  return Array.isArray(results) ? results.map(adopt) : adopt(results);
}
