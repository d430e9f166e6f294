import { capabilities, reluGrad } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { runStockKernel } from '../tfjs/kernels';
import { canRecord, isRecorded } from '../autodiff/pass-context';
import { once } from '../autodiff/once';
import { runPrimitive } from '../autodiff/primitive';
import { tapeDepth } from '../tfjs/tape';
import { asSequence } from '../autodiff/factors';
import { reshape } from '../ops/reshape';
import { broadcastFactor } from './elementwise';

/** What can be fused with a product. */
export interface AffineOptions {
  /** One number for each output channel. */
  readonly bias?: tf.Tensor;
  readonly activation?: 'relu';
}

/** Options of `blocks.dense`. */
export interface DenseOptions extends AffineOptions {
  /** Multiplies by the kernel's transpose, as an output layer tied to an embedding does. */
  readonly transpose?: boolean;
}

/** Applies the bias and activation with ordinary operations. */
export function biasAndActivate(y: tf.Tensor, { bias, activation }: AffineOptions): tf.Tensor {
  const shifted = bias ? tf.add(y, bias) : y;
  return activation ? tf.relu(shifted) : shifted;
}

function asMatrix(x: tf.Tensor): tf.Tensor {
  return x.rank === 2 ? x : reshape(x, [-1, x.shape.at(-1)!]);
}

/** `tf.fused.matMul` spends six operations on reshaping and on a gradient that is not needed here. */
function fusedProduct(a: tf.Tensor, b: tf.Tensor, options: DenseOptions): tf.Tensor {
  const { bias, activation, transpose: transposeB = false } = options;
  const [depth, width] = transposeB ? [b.shape[1], b.shape[0]] : b.shape;
  const direct =
    capabilities().directFusedMatMul &&
    [a, b, bias ?? a].every(({ dtype }) => dtype === 'float32') &&
    a.shape[1] === depth &&
    (!bias || (bias.rank === 1 && bias.size === width));
  if (!direct) return tf.fused.matMul({ a, b, transposeB, bias, activation });
  const attrs = { transposeA: false, transposeB, activation: activation ?? 'linear' } as const;
  return runStockKernel(tf._FusedMatMul, bias ? { a, b, bias } : { a, b }, attrs);
}

/** `x · kernel` on the last axis of `x`, which may have any rank from 2. */
export function dense(x: tf.Tensor, kernel: tf.Tensor, options: DenseOptions = {}): tf.Tensor {
  const { bias, activation, transpose = false } = options;
  const restoreRank = (y: tf.Tensor): tf.Tensor =>
    x.rank === 2 ? y : reshape(y, [...x.shape.slice(0, -1), y.shape[1]!]);
  if (tapeDepth() > 0 && !canRecord(x, kernel, bias)) {
    return tf.tidy(() =>
      restoreRank(
        biasAndActivate(tf.matMul(asMatrix(x), asMatrix(kernel), false, transpose), options),
      ),
    );
  }
  const keepsInput = isRecorded(kernel);
  return runPrimitive({
    name: 'blocks.dense',
    inputs: { x },
    weights: { kernel, bias },
    forward() {
      const [a, b] = [asMatrix(x), asMatrix(kernel)];
      const y = restoreRank(fusedProduct(a, b, options));
      return { outputs: [y], save: [...(activation ? [y] : []), ...(keepsInput ? [x] : [])] };
    },
    backward([dy], saved) {
      const dz = once(() => (activation ? reluGrad({ y: saved[0], dy: dy! }) : dy!));
      return {
        inputs: {
          x: () => reshape(tf.matMul(asMatrix(dz()), asMatrix(kernel), false, !transpose), x.shape),
        },
        factors: {
          kernel() {
            const input = x.dtype === 'float32' ? saved.at(-1)! : tf.cast(saved.at(-1)!, 'float32');
            const [a, s] = [asSequence(input), asSequence(dz())];
            return transpose ? { kind: 'product', a: s, s: a } : { kind: 'product', a, s };
          },
          bias: () => broadcastFactor(dz(), bias!.shape),
        },
      };
    },
  })[0];
}

/** A function that multiplies [rows, d] by some of a kernel's columns, as a GRU's gates do. */
export function denseColumns(
  kernel: tf.Tensor,
  from: number,
  count: number,
): (x: tf.Tensor) => tf.Tensor {
  // The slice is on the tape, but leads to the loss only if the ordinary product is taken.
  const part = tf.slice(kernel, [0, from], [-1, count]);
  const margins: [number, number][] = [
    [0, 0],
    [from, kernel.shape[1]! - from - count],
  ];
  return (x) => {
    if (!canRecord(x, kernel)) return tf.matMul(x, part);
    return runPrimitive({
      name: 'blocks.denseColumns',
      inputs: { x },
      weights: { kernel },
      forward: () => ({ outputs: [tf.matMul(x, part)], save: [x, part] }),
      backward: ([dy], [input, columns]) => ({
        inputs: { x: () => tf.matMul(dy!, columns, false, true) },
        factors: {
          kernel: () => ({
            kind: 'product',
            a: asSequence(input),
            s: asSequence(tf.pad(dy!, margins)),
          }),
        },
      }),
    })[0];
  };
}
