import * as tf from '@tensorflow/tfjs';

/**
 * Whether a tensor's data is stored as another type than its own. A widening cast on `cpu` converts
 * nothing, and a backend that reads raw bytes, such as `wasm`, then misreads the result.
 */
export function isSharedCast({ dataId, dtype }: tf.Tensor): boolean {
  return dtype !== 'bool' && (tf.engine().state.tensorInfo.get(dataId)?.dtype ?? dtype) !== dtype;
}
