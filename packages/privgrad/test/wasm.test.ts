import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';
import { useBestBackend } from '../src';

vi.mock('@privgrad/kernels', () => ({
  registerNativeBackend: () => ({ ok: false, reason: 'it is not built' }),
}));

it('keeps the values of tensors that were cast before the switch to wasm', async () => {
  const labels = tf.cast(tf.oneHot([0, 1], 2), 'float32');
  const flags = tf.cast(tf.greater([1, -1], 0), 'float32');
  expect(await useBestBackend()).toBe('wasm');
  expect([...tf.add(labels, flags).dataSync()]).toEqual([2, 0, 1, 1]);
});
