import * as tf from '@tensorflow/tfjs';
import { defineOperation } from '../operation';

type Unary = (x: tf.Tensor) => tf.Tensor;

/** Each activation of the gates, and its slope as a function of its output. */
const GATES: Record<'sigmoid' | 'hardSigmoid', { activate: Unary; slope: Unary }> = {
  sigmoid: {
    activate: (x) => tf.sigmoid(x),
    slope: (y) => tf.mul(y, tf.sub(1, y)),
  },
  hardSigmoid: {
    activate: (x) => tf.clipByValue(tf.add(tf.mul(x, 0.2), 0.5), 0, 1),
    slope: (y) => tf.mul(tf.mul(tf.step(y), tf.step(tf.sub(1, y))), 0.2),
  },
};

const tanhSlope: Unary = (y) => tf.sub(1, tf.square(y));

/** A whole LSTM recurrence: every step's h, c and activated gates. */
export const lstm = defineOperation('PrivgradLstm', ({ z, kernel, h0, c0 }, attrs) => {
  const { activate } = GATES[attrs.recurrentActivation];
  const [hs, cs, gates]: tf.Tensor[][] = [[], [], []];
  for (const input of tf.unstack(z, 1)) {
    const sums = tf.split(tf.add(input, tf.matMul(hs.at(-1) ?? h0, kernel)), 4, 1);
    const [i, f, g, o] = sums.map((sum, gate) => (gate === 2 ? tf.tanh(sum) : activate(sum)));
    const c = tf.add(tf.mul(f, cs.at(-1) ?? c0), tf.mul(i, g));
    cs.push(c);
    hs.push(tf.mul(o, tf.tanh(c)));
    gates.push(tf.concat([i, f, g, o], 1));
  }
  return [tf.stack(hs, 1), tf.stack(cs, 1), tf.stack(gates, 1)];
});

/** The gradients of {@link lstm} for `z`, `h0` and `c0`. */
export const lstmGrad = defineOperation('PrivgradLstmGrad', (inputs, attrs) => {
  const { slope } = GATES[attrs.recurrentActivation];
  const [dhs, gates, cs] = [inputs.dh, inputs.gates, inputs.c].map((x) => tf.unstack(x, 1));
  const dzs: tf.Tensor[] = [];
  let [dh, dc] = [tf.zerosLike(inputs.c0), inputs.dc];
  for (let step = gates.length - 1; step >= 0; step--) {
    const [i, f, g, o] = tf.split(gates[step], 4, 1);
    const tanhC = tf.tanh(cs[step]);
    dh = tf.add(dh, dhs[step]);
    dc = tf.add(dc, tf.mul(tf.mul(dh, o), tanhSlope(tanhC)));
    const byGate = [
      tf.mul(tf.mul(dc, g), slope(i)),
      tf.mul(tf.mul(dc, cs[step - 1] ?? inputs.c0), slope(f)),
      tf.mul(tf.mul(dc, i), tanhSlope(g)),
      tf.mul(tf.mul(dh, tanhC), slope(o)),
    ];
    dzs.unshift(tf.concat(byGate, 1));
    dh = tf.matMul(dzs[0], inputs.kernel, false, true);
    dc = tf.mul(dc, f);
  }
  return [tf.stack(dzs, 1), dh, dc];
});
