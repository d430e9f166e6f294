import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe } from 'vitest';
import { registerNativeBackend } from '../src/index';

const registration = registerNativeBackend();
export const isBuilt = registration.ok;
if (!registration.ok && process.env.CI)
  throw new Error(`CI needs the addon: ${registration.reason}`);
if (!registration.ok) console.warn(`Skipping the native tests: ${registration.reason}`);

/** A suite that runs on the native backend, or is skipped where that is not built. */
export function describeNative(name, body) {
  describe.skipIf(!isBuilt)(name, () => {
    beforeAll(() => tf.setBackend('privgrad'));
    body();
  });
}

/** Repeatable values in [-1, 1). */
export function noise(shape, seed = 1) {
  let state = Math.imul(seed + 1, 0x9e3779b9) | 1;
  const values = Float32Array.from({ length: tf.util.sizeFromShape(shape) }, () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return state / 2 ** 31;
  });
  return tf.tensor(values, shape);
}

/** The largest error, relative to `floor` plus the expected size. NaN and infinities must match. */
export function worstError(actual, expected, floor = 1) {
  if (actual.length !== expected.length) return Infinity;
  let worst = 0;
  for (let i = 0; i < expected.length; i++) {
    if (actual[i] === expected[i] || Object.is(actual[i], expected[i])) continue;
    const error = Math.abs(actual[i] - expected[i]) / (floor + Math.abs(expected[i]));
    worst = Math.max(worst, Number.isNaN(error) ? Infinity : error);
  }
  return worst;
}

export const run = (name, inputs, attrs = {}) => tf.engine().runKernel(name, inputs, attrs);
