import * as tf from '@tensorflow/tfjs';
import { hasKernel, runKernel } from '../ops/fused';
import { canRecord, isRecorded, runPrimitive } from '../autodiff/session';

/**
 * A whole LSTM recurrence in one native kernel, from the input products `z` of shape
 * [rows, T, 4 × units]. It gives every h and the last c, or `undefined` if it cannot be used.
 */
export function fusedLstm(
  z: tf.Tensor,
  kernel: tf.Tensor,
  [h0, c0]: readonly tf.Tensor[],
  recurrentActivation: string,
): tf.Tensor[] | undefined {
  if (!hasKernel('PrivgradLstmGrad') || !canRecord(z, kernel)) return undefined;
  if (recurrentActivation !== 'sigmoid' && recurrentActivation !== 'hardSigmoid') return undefined;
  const [steps, attrs] = [z.shape[1]!, { recurrentActivation }];
  const keepsInput = isRecorded(kernel);
  return runPrimitive({
    name: 'PrivgradFusedLstm',
    inputs: { z, h0, c0 },
    weights: { kernel },
    forward() {
      const [h, c, gates] = runKernel<tf.Tensor[]>('PrivgradLstm', { z, kernel, h0, c0 }, attrs);
      const last = tf.reshape(tf.slice(c, [0, steps - 1], [-1, 1]), c0.shape);
      return { outputs: [h, last], save: [gates, c, c0, ...(keepsInput ? [h0, h] : [])] };
    },
    backward([dh, dc], [gates, c, firstC, firstH, h]) {
      const cotangents = { dh: dh ?? tf.zerosLike(c), dc: dc ?? tf.zerosLike(firstC) };
      const inputs = { ...cotangents, gates, c, c0: firstC, kernel };
      const [dz, dh0, dc0] = runKernel<tf.Tensor[]>('PrivgradLstmGrad', inputs, attrs);
      return {
        inputs: { z: () => dz, h0: () => dh0, c0: () => dc0 },
        uses: {
          kernel() {
            const before = [tf.expandDims(firstH, 1), tf.slice(h, [0, 0], [-1, steps - 1])];
            return { kind: 'product', a: tf.concat(before, 1), s: dz };
          },
        },
      };
    },
  });
}
