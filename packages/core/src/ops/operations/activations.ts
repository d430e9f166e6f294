import * as tf from '@tensorflow/tfjs';
import { defineOperation } from '../operation';

function normalCdf(x: tf.Tensor): tf.Tensor {
  return tf.add(tf.mul(tf.erf(tf.mul(x, Math.SQRT1_2)), 0.5), 0.5);
}

/** The Gaussian error linear unit, in its exact form x·Φ(x). */
export const gelu = defineOperation('PrivgradGelu', ({ x }) => tf.mul(x, normalCdf(x)));

/** The gradient before {@link gelu}, from its input and the gradient after it. */
export const geluGrad = defineOperation('PrivgradGeluGrad', ({ x, dy }) => {
  const density = tf.div(tf.exp(tf.mul(tf.square(x), -0.5)), Math.sqrt(2 * Math.PI));
  return tf.mul(dy, tf.add(normalCdf(x), tf.mul(x, density)));
});

/** The gradient before a ReLU, from its output and the gradient after it. */
export const reluGrad = defineOperation('PrivgradReluGrad', ({ y, dy }) => tf.mul(dy, tf.step(y)));
