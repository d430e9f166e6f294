import * as tf from '@tensorflow/tfjs';
import { BACKEND_NAME } from '../backend/backend';
import { volume } from '../kernels/kernel';
import { isTapeOn, runKernel } from '../tfjs/engine';
import { isStock } from '../tfjs/stock';

type Attrs = tf.SumAttrs & tf.TileAttrs;
type Gradient = (dy: tf.Tensor, saved: tf.Tensor[], attrs: Attrs) => tf.Tensor;

function fromOutput(kernel: string): Gradient {
  return (dy, [y]) => runKernel(kernel, { y, dy });
}

/** The stock gradients fill an array of ones as large as the input, in JavaScript. */
function spread(mean: boolean): Gradient {
  return (dy, [x], { axis }) => {
    const axes = tf.util.parseAxisParam(axis, x.shape);
    const reduced = x.shape.map((size, index) => (axes.includes(index) ? size : 1));
    const kept = tf.reshape(
      dy,
      x.shape.map((size, index) => (axes.includes(index) ? 1 : size)),
    );
    return tf.mul(mean ? tf.div(kept, tf.util.sizeFromShape(reduced)) : kept, tf.fill(reduced, 1));
  };
}

/** The stock gradient slices out and adds each copy: thousands, in a layer normalisation. */
const sumOfCopies: Gradient = (dy, [x], { reps }) => {
  let total = dy;
  reps.forEach((copies, axis) => {
    if (copies === 1) return;
    const [outer, inner] = [volume(x.shape, 0, axis), x.shape[axis] * volume(dy.shape, axis + 1)];
    total = tf.sum(tf.reshape(total, [outer, copies, inner]), 1);
  });
  return tf.reshape(total, x.shape);
};

const SHORTCUTS: Record<string, Gradient> = {
  Mean: spread(true),
  Sum: spread(false),
  Sigmoid: fromOutput('PrivgradSigmoidGrad'),
  Tile: sumOfCopies,
  Tanh: fromOutput('PrivgradTanhGrad'),
};

/** The gradients that are registered where the shortcuts would go. */
export function gradientsToReplace(): (object | undefined)[] {
  return Object.keys(SHORTCUTS).map((name) => tf.getGradient(name)?.gradFunc);
}

/**
 * Computes a few gradients in one pass over memory. Gradients are registered for all backends at
 * once, so each keeps to the stock formula elsewhere, and when it is itself being differentiated.
 * A gradient that a user has replaced is left alone.
 */
export function installGradientShortcuts(): void {
  for (const [name, shortcut] of Object.entries(SHORTCUTS)) {
    const stock = tf.getGradient(name);
    if (!stock || !isStock(stock.gradFunc)) continue;
    const gradFunc: tf.GradConfig['gradFunc'] = (dy, saved, attrs) =>
      tf.getBackend() === BACKEND_NAME && !isTapeOn()
        ? { x: () => shortcut(dy as tf.Tensor, saved, attrs as unknown as Attrs) }
        : stock.gradFunc(dy, saved, attrs);
    tf.registerGradient({ ...stock, gradFunc });
  }
}
