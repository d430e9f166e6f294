import * as ops from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { canFuse } from '../autodiff/pass-context';
import { runPrimitive } from '../autodiff/primitive';
import { asSequence } from '../autodiff/factors';
import { reshape } from '../ops/reshape';
import { bias, scale } from './elementwise';

/** Options of `blocks.layerNorm`. */
export interface LayerNormOptions {
  readonly gamma?: tf.Tensor;
  readonly beta?: tf.Tensor;
  /** Added to the variance. 0.001 unless set, as in `tf.layers.layerNormalization`. */
  readonly epsilon?: number;
}

/** Gives `x` mean 0 and variance 1 over these axes. */
export function standardize(x: tf.Tensor, axes: number[], epsilon: number): tf.Tensor {
  const mean = (values: tf.Tensor): tf.Tensor => tf.mean(values, axes, true);
  const compute = (): [tf.Tensor, tf.Tensor] => {
    const centred = tf.sub(x, mean(x));
    const inverse = tf.rsqrt(tf.add(mean(tf.square(centred)), epsilon));
    return [tf.mul(centred, inverse), inverse];
  };
  if (!canFuse(x)) return compute()[0];
  return runPrimitive({
    name: 'blocks.standardize',
    inputs: { x },
    forward() {
      const save = compute();
      return { outputs: [save[0]], save };
    },
    backward: ([dy], [y, inverse]) => ({
      inputs: {
        x: () => tf.mul(tf.sub(tf.sub(dy!, mean(dy!)), tf.mul(y, mean(tf.mul(dy!, y)))), inverse),
      },
    }),
  })[0];
}

/** `x * gamma + beta`, either of which may be missing. */
export function rescale(x: tf.Tensor, gamma?: tf.Tensor, beta?: tf.Tensor): tf.Tensor {
  const scaled = gamma ? scale(x, gamma) : x;
  return beta ? bias(scaled, beta) : scaled;
}

/** Layer normalisation over the last axis. */
export function layerNorm(x: tf.Tensor, options: LayerNormOptions = {}): tf.Tensor {
  const { gamma, beta, epsilon = 1e-3 } = options;
  const hasBothVectors = [gamma, beta].every((v) => v?.rank === 1 && v.size === x.shape.at(-1));
  if (!hasBothVectors || !ops.layerNorm.isFused() || !canFuse(x, gamma, beta)) {
    return tf.tidy(() => rescale(standardize(x, [x.rank - 1], epsilon), gamma, beta));
  }
  return runPrimitive({
    name: 'blocks.fusedLayerNorm',
    inputs: { x },
    weights: { gamma, beta },
    forward() {
      const inputs = { x: asSequence(x), gamma: gamma!, beta: beta! };
      const y = ops.layerNorm(inputs, { epsilon });
      return { outputs: [reshape(y, x.shape)], save: [inputs.x, gamma!] };
    },
    backward([dy], saved) {
      // `tf.grads` frees what one derivative made before it asks for the next, so this is eager.
      const inputs = { x: saved[0], gamma: saved[1], dy: asSequence(dy!) };
      const [dx, dGamma, dBeta] = ops.layerNormGrad(inputs, { epsilon });
      return {
        inputs: { x: () => reshape(dx, x.shape) },
        factors: {
          gamma: () => ({ kind: 'direct', gradients: dGamma }),
          beta: () => ({ kind: 'direct', gradients: dBeta }),
        },
      };
    },
  })[0];
}
