import * as tf from '@tensorflow/tfjs';
import { defineOperation } from '../operation';

/** One step of buffered linear Toeplitz noise: the noisy sum, and the buffers' next state. */
export const bltNoise = defineOperation(
  'PrivgradBltNoise',
  ({ x, z, state }, { theta, omega, stdDev, scale }) => {
    const column = (values: readonly number[]): tf.Tensor =>
      tf.tensor([...values], [values.length, 1]);
    const noise = tf.sub(z, tf.sum(tf.mul(state, column(omega)), 0));
    // Float32 holds 1 − theta accurately even where it would round theta itself to 1.
    const decayed = tf.mul(state, column(theta.map((decay) => 1 - decay)));
    return [
      tf.mul(tf.add(x, tf.mul(tf.reshape(noise, x.shape), stdDev)), scale),
      tf.sub(tf.add(state, noise), decayed),
    ];
  },
);
