import type * as tf from '@tensorflow/tfjs';
import type { Values } from '../backend/addon';
import type { NativeBackend } from '../backend/backend';
import { isFloat, volume } from './kernel';

export interface FusedInputs {
  bias?: tf.TensorInfo;
  preluActivationWeights?: tf.TensorInfo;
}

export interface FusedAttrs {
  activation?: tf.fused.Activation;
  leakyreluAlpha?: number;
}

const ACTIVATIONS: Partial<Record<string, string>> = {
  relu: 'Relu',
  relu6: 'Relu6',
  elu: 'Elu',
  leakyrelu: 'LeakyRelu',
  sigmoid: 'Sigmoid',
};

export function isPerColumn(bias: tf.TensorInfo, shape: number[]): boolean {
  return bias.shape.at(-1) === shape.at(-1) && volume(bias.shape) === shape.at(-1);
}

/**
 * A product of `shape`, then the bias and activation of a fused kernel. `product` adds the bias
 * itself when that has one value for each column.
 */
export function withEpilogue(
  backend: NativeBackend,
  shape: number[],
  { bias, preluActivationWeights: slopes }: FusedInputs,
  { activation = 'linear', leakyreluAlpha = 0.2 }: FusedAttrs,
  product: (bias: Values | null, out: Values) => void,
): tf.TensorInfo | undefined {
  const { addon } = backend;
  const fits = (x: tf.TensorInfo): boolean =>
    isFloat(x) &&
    x.shape.length <= shape.length &&
    x.shape.every((size, axis) => size === 1 || size === shape.at(axis - x.shape.length));
  if ((bias && !fits(bias)) || (slopes && !fits(slopes))) return undefined;

  const perColumn = bias && isPerColumn(bias, shape);
  let fill = (out: Values): void => product(perColumn ? backend.values(bias) : null, out);
  const follow = (step: (x: Values, out: Values) => void): void => {
    const before = fill;
    fill = (out) =>
      backend.withScratch(out.length, (x) => {
        before(x);
        step(x, out);
      });
  };
  if (bias && !perColumn)
    follow((x, out) => addon.binary('Add', x, shape, backend.values(bias), bias.shape, out));
  const name = ACTIVATIONS[activation];
  if (name) follow((x, out) => addon.unary(name, x, out, leakyreluAlpha, 0));
  else if (activation === 'prelu' && slopes)
    follow((x, out) => addon.binary('Prelu', x, shape, backend.values(slopes), slopes.shape, out));
  else if (activation && activation !== 'linear') return undefined;
  return backend.compute(shape, 'float32', fill);
}
