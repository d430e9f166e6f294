import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';
import { useBestBackend } from '../src';

it('keeps the values of tensors that were cast before the switch to wasm', async () => {
  await tf.setBackend('cpu');
  const labels = tf.cast(tf.oneHot([0, 1], 2), 'float32');
  const flags = tf.cast(tf.greater([1, -1], 0), 'float32');
  vi.stubEnv('PRIVGRAD_BACKEND', 'wasm');
  expect(await useBestBackend()).toBe('wasm');
  expect([...tf.add(labels, flags).dataSync()]).toEqual([2, 0, 1, 1]);
});
