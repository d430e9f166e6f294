import * as ops from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { canRecord, isRecorded } from '../autodiff/pass-context';
import { runPrimitive } from '../autodiff/primitive';

/**
 * A whole LSTM recurrence in one fused kernel, from the input products `z` of shape
 * [rows, T, 4 × units]. It gives every h and the last c, or `undefined` if the backend
 * has no such kernel or the call cannot be recorded.
 */
export function fusedLstm(
  z: tf.Tensor,
  kernel: tf.Tensor,
  [h0, c0]: readonly tf.Tensor[],
  recurrentActivation: string,
): tf.Tensor[] | undefined {
  if (!ops.lstm.isFused() || !canRecord(z, kernel)) return undefined;
  if (recurrentActivation !== 'sigmoid' && recurrentActivation !== 'hardSigmoid') return undefined;
  const attrs: ops.LstmAttributes = { recurrentActivation };
  const steps = z.shape[1]!;
  const keepsInput = isRecorded(kernel);
  return runPrimitive({
    name: 'blocks.fusedLstm',
    inputs: { z, h0, c0 },
    weights: { kernel },
    forward() {
      const [h, c, gates] = ops.lstm({ z, kernel, h0, c0 }, attrs);
      const last = tf.reshape(tf.slice(c, [0, steps - 1], [-1, 1]), c0.shape);
      return { outputs: [h, last], save: [gates, c, c0, ...(keepsInput ? [h0, h] : [])] };
    },
    backward([dh, dc], [gates, c, firstC, firstH, h]) {
      const cotangents = { dh: dh ?? tf.zerosLike(c), dc: dc ?? tf.zerosLike(firstC) };
      const inputs = { ...cotangents, gates, c, c0: firstC, kernel };
      const [dz, dh0, dc0] = ops.lstmGrad(inputs, attrs);
      return {
        inputs: { z: () => dz, h0: () => dh0, c0: () => dc0 },
        factors: {
          kernel() {
            const previousH = [tf.expandDims(firstH, 1), tf.slice(h, [0, 0], [-1, steps - 1])];
            return { kind: 'product', a: tf.concat(previousH, 1), s: dz };
          },
        },
      };
    },
  });
}
