import * as tf from '@tensorflow/tfjs';
import { defineOperation } from '../operation';

const mean = (x: tf.Tensor): tf.Tensor => tf.mean(x, 2, true);

/** `x` with mean 0 and variance 1 on its last axis, and one over its deviation. */
function standardize(x: tf.Tensor, epsilon: number): [tf.Tensor, tf.Tensor] {
  const centred = tf.sub(x, mean(x));
  const inverse = tf.rsqrt(tf.add(mean(tf.square(centred)), epsilon));
  return [tf.mul(centred, inverse), inverse];
}

/** Layer normalisation of [rows, positions, width] over its last axis. */
export const layerNorm = defineOperation('PrivgradLayerNorm', ({ x, gamma, beta }, { epsilon }) =>
  tf.add(tf.mul(standardize(x, epsilon)[0], gamma), beta),
);

/** The gradients of {@link layerNorm}: that of `x`, and each row's of `gamma` and `beta`. */
export const layerNormGrad = defineOperation(
  'PrivgradLayerNormGrad',
  ({ x, gamma, dy }, { epsilon }) => {
    if (x.size === 0) {
      // The wasm backend cannot add along an inner axis of an empty tensor.
      const byRow = [x.shape[0], gamma.size];
      return [tf.zerosLike(x), tf.zeros(byRow), tf.zeros(byRow)];
    }
    const [standard, inverse] = standardize(x, epsilon);
    const dStandard = tf.mul(dy, gamma);
    const along = tf.mul(standard, mean(tf.mul(dStandard, standard)));
    const dx = tf.mul(tf.sub(tf.sub(dStandard, mean(dStandard)), along), inverse);
    return [dx, tf.sum(tf.mul(dy, standard), 1), tf.sum(dy, 1)];
  },
);
