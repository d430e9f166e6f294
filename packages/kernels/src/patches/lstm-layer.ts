// The stock LSTM layer takes ninety small operations a step. On this backend it takes one in all.
import * as tf from '@tensorflow/tfjs';
import { BACKEND_NAME } from '../backend/backend';
import { gradientDepth, isTapeOn, runKernel } from '../tfjs/engine';
import { isStock } from '../tfjs/stock';

interface Activation {
  getClassName(): string;
  apply(x: tf.Tensor): tf.Tensor;
}

interface LstmCell {
  readonly units: number;
  readonly kernel: tf.LayerVariable;
  readonly recurrentKernel: tf.LayerVariable;
  readonly bias: tf.LayerVariable | null;
  readonly activation: Activation;
  readonly recurrentActivation: Activation;
  readonly dropout: number;
  readonly recurrentDropout: number;
}

interface CallOptions {
  readonly mask?: unknown;
  readonly training?: boolean;
  readonly initialState?: unknown;
}

const run = (kernel: string, inputs: tf.NamedTensorMap, attrs: tf.NamedAttrMap): tf.Tensor[] =>
  runKernel<tf.Tensor[]>(kernel, inputs, attrs);

/** The recurrence in ordinary operations, whose gradient can be differentiated again. */
function composed(z: tf.Tensor, recurrent: tf.Tensor, gate: Activation): tf.Tensor {
  let h: tf.Tensor = tf.zeros([z.shape[0], recurrent.shape[0]]);
  let c = h;
  const outputs = tf.unstack(z, 1).map((input) => {
    const [i, f, g, o] = tf.split(tf.add(input, tf.matMul(h, recurrent)), 4, 1);
    c = tf.add(tf.mul(gate.apply(f), c), tf.mul(gate.apply(i), tf.tanh(g)));
    return (h = tf.mul(gate.apply(o), tf.tanh(c)));
  });
  return tf.stack(outputs, 1);
}

/** Every step's output, from zero states and the input's share `z` of the gates. */
function recurrence(z: tf.Tensor, recurrent: tf.Tensor, gate: Activation): tf.Tensor {
  const [[rows, steps], [units], attrs] = [
    z.shape,
    recurrent.shape,
    { recurrentActivation: gate.getClassName() },
  ];
  return tf.customGrad((...given) => {
    const zero = tf.zeros([rows, units]);
    const [h, c, gates] = run('PrivgradLstm', { z, kernel: recurrent, h0: zero, c0: zero }, attrs);
    (given.at(-1) as tf.GradSaveFunc)([h, c, gates, zero, recurrent, z]);
    return {
      value: h,
      gradFunc(dh, [h, c, gates, c0, kernel, input]) {
        if (isTapeOn()) return tf.grads((x, w) => composed(x, w, gate))([input, kernel], dh);
        const [dz] = run('PrivgradLstmGrad', { dh, dc: c0, gates, c, c0, kernel }, attrs);
        const before = tf.concat([tf.expandDims(c0, 1), tf.slice(h, 0, [-1, steps - 1])], 1);
        const flat = [before, dz].map((x) => tf.reshape(x, [rows * steps, -1]));
        return [dz, tf.matMul(flat[0], flat[1], true)];
      },
    };
  })(z, recurrent);
}

/** Whether the fused kernel computes just what the stock layer would. */
function fits(layer: tf.RNN, x: tf.Tensor, options: CallOptions, stockCell: unknown): boolean {
  const cell = layer.cell as unknown as LstmCell;
  return (
    tf.getBackend() === BACKEND_NAME &&
    gradientDepth() <= 1 &&
    cell.constructor === stockCell &&
    !Object.hasOwn(cell, 'call') &&
    layer.getInitialState === tf.RNN.prototype.getInitialState &&
    !(layer.stateful || layer.returnState || options.mask || options.initialState) &&
    !(options.training && (cell.dropout > 0 || cell.recurrentDropout > 0)) &&
    cell.activation.getClassName() === 'tanh' &&
    ['sigmoid', 'hardSigmoid'].includes(cell.recurrentActivation.getClassName()) &&
    x.dtype === 'float32' &&
    x.rank === 3 &&
    x.size > 0
  );
}

function fused(layer: tf.RNN, x: tf.Tensor): tf.Tensor {
  const { units, kernel, recurrentKernel, bias, recurrentActivation } =
    layer.cell as unknown as LstmCell;
  const [rows, steps, width] = x.shape;
  const a = tf.reshape(layer.goBackwards ? tf.reverse(x, 1) : x, [-1, width]);
  const z = tf.fused.matMul({ a, b: kernel.read(), bias: bias?.read() });
  const h = recurrence(
    tf.reshape(z, [rows, steps, -1]),
    recurrentKernel.read(),
    recurrentActivation,
  );
  return layer.returnSequences ? h : tf.reshape(tf.slice(h, [0, steps - 1]), [rows, units]);
}

/** The method that is in place where the shortcut would go. */
export function layerMethodsToReplace(): object[] {
  return [tf.RNN.prototype.call];
}

/**
 * Has stock LSTM layers use the fused kernel where it fits, and their own code everywhere else. A
 * method that a user has replaced is left alone.
 */
export function installLstmShortcut(): void {
  const stock = tf.RNN.prototype.call;
  if (!isStock(stock)) return;
  // With a name given, the names of the user's own layers are not moved on.
  const stockCell = tf.layers.lstmCell({ units: 1, name: 'sample' }).constructor;
  tf.RNN.prototype.call = function call(this: tf.RNN, inputs, options) {
    const [x, ...others] = [inputs].flat();
    return others.length === 0 && fits(this, x, options ?? {}, stockCell)
      ? tf.tidy(() => fused(this, x))
      : stock.call(this, inputs, options);
  };
}
