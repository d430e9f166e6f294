import * as tf from '@tensorflow/tfjs';
import type { Shape } from '../contracts/values';
import { sparseCrossEntropy } from '../ops/operations/cross-entropy';

/** A loss on one output. */
export type LossFunction = (target: tf.Tensor, output: tf.Tensor) => tf.Tensor;

/** Weights on the loss by class index, as in `model.fit`. */
export type ClassWeight = Readonly<Record<number, number>>;

const NONE = tf.Reduction.NONE;

/** The stock losses average over the batch unless they are told not to. */
function withoutReduction(loss: LossFunction): LossFunction {
  const { losses } = tf;
  const unreduced = new Map<unknown, LossFunction>([
    [losses.absoluteDifference, (y, p) => losses.absoluteDifference(y, p, undefined, NONE)],
    [losses.meanSquaredError, (y, p) => losses.meanSquaredError(y, p, undefined, NONE)],
    [losses.hingeLoss, (y, p) => losses.hingeLoss(y, p, undefined, NONE)],
    [losses.huberLoss, (y, p) => losses.huberLoss(y, p, undefined, undefined, NONE)],
    [losses.logLoss, (y, p) => losses.logLoss(y, p, undefined, undefined, NONE)],
    [losses.sigmoidCrossEntropy, (y, p) => losses.sigmoidCrossEntropy(y, p, undefined, 0, NONE)],
    [losses.softmaxCrossEntropy, (y, p) => losses.softmaxCrossEntropy(y, p, undefined, 0, NONE)],
  ]);
  return unreduced.get(loss) ?? loss;
}

/** Whether TensorFlow.js supplies the loss. All of those score each row alone. */
export function isStockLoss(loss: string | LossFunction): boolean {
  return typeof loss === 'string' || withoutReduction(loss) !== loss;
}

/** Compiling a model is the only public way to look a loss up by its name. */
function lossNamed(name: string): LossFunction {
  const model = tf.sequential({ layers: [tf.layers.reLU({ inputShape: [1] })] });
  try {
    model.compile({ optimizer: 'sgd', loss: name });
    return (model as unknown as { model: tf.LayersModel }).model.lossFunctions[0];
  } finally {
    model.optimizer?.dispose();
  }
}

/** The stock loss and its gradient are some eighty small operations; a backend may have it as one. */
function fusedWherePossible(stock: LossFunction): LossFunction {
  return (target, p) => {
    const fits = p.rank === 2 && p.shape[1]! > 1 && target.size === p.shape[0];
    const floats = p.dtype === 'float32' && target.dtype === 'float32';
    if (!fits || !floats || !sparseCrossEntropy.isFused()) return stock(target, p);
    const labels = target.rank === 1 ? target : tf.reshape(target, [-1]);
    return sparseCrossEntropy({ labels, p });
  };
}

/**
 * Whether the loss keeps the batch axis. Two batch sizes are tried, since another axis could have
 * the length of one of them by chance.
 */
function keepsRows(loss: LossFunction, target: tf.Tensor, output: tf.Tensor): boolean {
  const like = (tensor: tf.Tensor, rows: number): tf.Tensor =>
    tf.zeros([rows, ...tensor.shape.slice(1)], tensor.dtype);
  return tf.tidy(() =>
    [2, 3].every((rows) => loss(like(target, rows), like(output, rows)).shape[0] === rows),
  );
}

function rowMeans(values: tf.Tensor, rows: number): tf.Tensor1D {
  return values.rank === 1 ? (values as tf.Tensor1D) : tf.mean(tf.reshape(values, [rows, -1]), 1);
}

/**
 * Makes a loss give one value for each row. One that reduces over the batch is called on each row
 * alone: used as it is, it would scale every gradient by the secret batch size.
 */
export function perRowLoss(
  given: string | LossFunction,
): (target: tf.Tensor, output: tf.Tensor) => tf.Tensor1D {
  const plain = typeof given === 'string' ? lossNamed(given) : withoutReduction(given);
  const loss = given === 'sparseCategoricalCrossentropy' ? fusedWherePossible(plain) : plain;
  let batched: boolean | undefined;
  return (target, output) => {
    const rows = output.shape[0];
    batched ??= keepsRows(loss, target, output);
    if (batched) return rowMeans(loss(target, output), rows);
    // TensorFlow.js cannot differentiate a split into one part.
    if (rows === 1) return tf.reshape(tf.mean(loss(target, output)), [1]);
    const outputs = tf.split(output, rows);
    const values = tf.split(target, rows).map((row, i) => tf.mean(loss(row, outputs[i])));
    return tf.stack(values) as tf.Tensor1D;
  };
}

/** Each row's class weight. A class that is not listed has weight 1. */
export function classWeightsOf(target: tf.Tensor, weights: ClassWeight): tf.Tensor1D {
  const rows = target.shape[0];
  const oneHot = target.size > rows;
  const classes = tf.cast(oneHot ? tf.argMax(target, 1) : tf.reshape(target, [rows]), 'float32');
  const listed = tf.tensor2d([Object.keys(weights).map(Number)]);
  const matches = tf.cast(tf.equal(tf.expandDims(classes, 1), listed), 'float32');
  const chosen = tf.sum(tf.mul(matches, Object.values(weights)), 1);
  return tf.add(chosen, tf.sub(1, tf.sum(matches, 1)));
}

/** Whether targets of this row shape suit an output, for a loss whose needs are known. */
export function targetFits(
  loss: string | LossFunction,
  target: Shape,
  output: readonly (number | null)[],
): boolean {
  const fits = (wanted: readonly (number | null)[]): boolean =>
    wanted.length === target.length && wanted.every((n, i) => n === null || n === target[i]);
  if (loss === 'sparseCategoricalCrossentropy') {
    return fits(output.slice(0, -1)) || fits([...output.slice(0, -1), 1]);
  }
  // A loss of the user's own may read targets of any shape.
  if (!isStockLoss(loss)) return true;
  return fits(output);
}
