import * as tf from '@tensorflow/tfjs';
import { normalsFrom } from '../chacha';
import { defineOperation } from '../operation';

/** Adds Gaussian noise that a key and a nonce determine, and scales the result. */
export const addGaussian = defineOperation(
  'PrivgradAddGaussian',
  ({ x }, { key, nonce, stdDev, scale }) => {
    const noise = Float32Array.from(normalsFrom(key, nonce, x.size));
    return tf.mul(tf.add(x, tf.mul(tf.tensor(noise, x.shape), stdDev)), scale);
  },
);
