import * as tf from '@tensorflow/tfjs';
import type { Shape } from '../contracts/values';

/** A copy of a tensor's values. */
export interface HostTensor {
  readonly shape: Shape;
  readonly values: Float32Array | Int32Array | Uint8Array;
}

/** Copies a tensor's values. */
export function toHost(tensor: tf.Tensor): HostTensor {
  return { shape: tensor.shape, values: (tensor.dataSync() as HostTensor['values']).slice() };
}

/** Copies values into a new tensor. */
export function fromHost({ shape, values }: HostTensor): tf.Tensor {
  return tf.tensor(values.slice(), [...shape], values instanceof Uint8Array ? 'bool' : undefined);
}
