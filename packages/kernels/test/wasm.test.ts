import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { describe, expect, it } from 'vitest';
import { completeWasmBackend } from '../src/wasm/index';
import { expectAdjoint, LINEAR } from './adjoint';
import { gradientsOn, MODELS } from './models';
import { noise, worstError } from './native';
import { describeUpstream } from './upstream';

completeWasmBackend();

/** What the stock backend refuses and we leave so, and one test whose shapes do not fit. */
const UNSUPPORTED = /NCHW|upcasts when dtypes dont match|^input=8x8x8,output=4x4x8/;

describe('the completed wasm backend', () => {
  it('is completed only once', () => {
    const kernel = tf.getKernel('BatchMatMul', 'wasm');
    completeWasmBackend();
    expect(tf.getKernel('BatchMatMul', 'wasm')).toBe(kernel);
  });

  it.each(Object.keys(MODELS))("gives the cpu backend's gradients for %s", async (name) => {
    expect(
      worstError(await gradientsOn('wasm', name), await gradientsOn('cpu', name)),
    ).toBeLessThan(1e-4);
  });

  it.each(Object.keys(LINEAR))('gives the true gradient of %s', (name) =>
    expectAdjoint('wasm', name),
  );

  it.each([
    [
      [3, 40, 40],
      [3, 40, 40],
    ],
    [
      [3, 5, 5],
      [5, 5],
    ],
    [
      [5, 5],
      [3, 5, 5],
    ],
    [
      [2, 3, 5, 5],
      [2, 3, 5, 5],
    ],
  ])('multiplies %j by %j in every transposition', async (left, right) => {
    const products = async (backend) => {
      await tf.setBackend(backend);
      const each = [0, 1, 2, 3].map((flags) =>
        tf.matMul(noise(left), noise(right, 2), flags > 1, flags % 2 === 1),
      );
      return tf.stack(each).data();
    };
    expect(worstError(await products('wasm'), await products('cpu'))).toBeLessThan(1e-5);
  });

  for (const name of [
    'avg_pool',
    'conv2d',
    'conv2d_transpose',
    'conv3d',
    'conv3d_transpose',
    'max_pool',
    'depthwise_conv2d',
    'einsum',
    'gather',
    'mat_mul',
    'unsorted_segment_sum',
  ]) {
    describeUpstream(`ops/${name}`, 'wasm', UNSUPPORTED);
  }
});
