import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { describe, expect, it } from 'vitest';
import { completeWasmBackend } from '../src/wasm/index';
import { gradientsOn, MODELS } from './models';
import { noise, worstError } from './native';
import { describeUpstream } from './upstream';

completeWasmBackend();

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
    'conv2d',
    'depthwise_conv2d',
    'einsum',
    'gather',
    'mat_mul',
    'unsorted_segment_sum',
  ]) {
    describeUpstream(`ops/${name}`, 'wasm');
  }
});
