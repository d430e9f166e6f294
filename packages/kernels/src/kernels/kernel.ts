import type * as tf from '@tensorflow/tfjs';
import type { Values } from '../backend/addon';
import type { NativeBackend } from '../backend/backend';

export type Inputs<Name extends string> = Record<Name, tf.TensorInfo>;

/** A kernel. It returns `undefined` to leave the call, or its refusal, to the stock kernel. */
export type Kernel<In = never, Attrs = never> = (
  backend: NativeBackend,
  inputs: In,
  attrs: Attrs,
) => tf.TensorInfo | tf.TensorInfo[] | undefined;

/** Kernels by their TensorFlow.js name. */
export type Kernels = Record<string, Kernel>;

export function isNumeric(x: tf.TensorInfo): boolean {
  return x.dtype === 'float32' || x.dtype === 'int32' || x.dtype === 'bool';
}

export function isFloat(x: tf.TensorInfo): boolean {
  return x.dtype === 'float32';
}

/** The product of the sizes of axes `from` up to `to`. */
export function volume(shape: readonly number[], from = 0, to = shape.length): number {
  let total = 1;
  for (let axis = from; axis < to; axis++) total *= shape[axis];
  return total;
}

/** One kernel for each name. */
export function family(names: readonly string[], make: (name: string) => Kernel): Kernels {
  return Object.fromEntries(names.map((name) => [name, make(name)]));
}

/** The values of named tensors, each of which must have the shape given beside it. */
export function shaped(
  backend: NativeBackend,
  inputs: Record<string, [tf.TensorInfo, number[]]>,
): Values[] {
  return Object.entries(inputs).map(([name, [x, shape]]) => {
    if (x.shape.length !== shape.length || shape.some((size, axis) => size !== x.shape[axis])) {
      throw new Error(
        `${name} has shape [${x.shape}], but this kernel needs [${shape.map((size) => size ?? '?')}].`,
      );
    }
    return backend.floats(x);
  });
}
