import * as tf from '@tensorflow/tfjs';
import type { Values } from '../addon';
import type { NativeBackend } from '../backend';
import { type Inputs, type Kernel, type Kernels, shaped } from './kernel';

const NAME = 'PrivgradSparseCrossEntropy';
const LOW = Math.fround(1e-7);
const HIGH = Math.fround(1 - 1e-7);

const clip = (p: number): number => (p > HIGH ? HIGH : p < LOW ? LOW : p);
const unclipped = (p: number): boolean => p >= LOW && p <= HIGH;

function operands(backend: NativeBackend, { labels, p }: Inputs<'labels' | 'p'>): Values[] {
  const [rows, classes] = p.shape;
  return shaped(backend, { labels: [labels, [rows]], p: [p, [rows, classes]] });
}

function clippedSum(p: Values, from: number, to: number): number {
  let sum = 0;
  for (let i = from; i < to; i++) sum += clip(p[i]);
  return Math.fround(sum);
}

/**
 * The layers' `sparseCategoricalCrossentropy`: clip, normalise, clip again. As there, a label that
 * is no class has no loss, and a NaN among the probabilities reaches its own row's loss alone.
 */
const crossEntropy: Kernel<Inputs<'labels' | 'p'>> = (backend, inputs) => {
  const [[labels, p], [rows, classes]] = [operands(backend, inputs), inputs.p.shape];
  return backend.compute([rows], 'float32', (out) => {
    for (let row = 0, at = 0; row < rows; row++, at += classes) {
      const label = Math.floor(labels[row]) | 0;
      const sum = clippedSum(p, at, at + classes);
      const known = label >= 0 && label < classes;
      out[row] = known ? -Math.log(clip(Math.fround(clip(p[at + label]) / sum))) : 0 * sum;
    }
  });
};

const crossEntropyGradient: Kernel<Inputs<'labels' | 'p' | 'dy'>> = (backend, inputs) => {
  const [[labels, p], [rows, classes]] = [operands(backend, inputs), inputs.p.shape];
  const [dy] = shaped(backend, { dy: [inputs.dy, [rows]] });
  return backend.compute([rows, classes], 'float32', (out) => {
    for (let row = 0, at = 0; row < rows; row++, at += classes) {
      const label = Math.floor(labels[row]) | 0;
      const sum = clippedSum(p, at, at + classes);
      const own = label >= 0 && label < classes ? clip(p[at + label]) : 0;
      const moves = unclipped(Math.fround(own / sum));
      const shared = moves ? dy[row] / sum : 0 * sum;
      for (let i = at; i < at + classes; i++) out[i] = unclipped(p[i]) ? shared : 0;
      if (moves && unclipped(p[at + label])) out[at + label] = shared - dy[row] / own;
    }
  });
};

/** The same gradient in ordinary operations, which can be differentiated again. */
function composedGradient(labels: tf.Tensor, p: tf.Tensor, dy: tf.Tensor): tf.Tensor {
  // Made from the values, since comparisons have no gradient to put on the tape.
  const mask = (x: tf.Tensor): tf.Tensor =>
    tf.tensor(
      Float32Array.from(x.dataSync(), (value) => Number(unclipped(value))),
      x.shape,
    );
  const ids = Int32Array.from(labels.dataSync(), Math.floor);
  const classes = p.shape[1]!;
  const hot = tf.tensor(
    new Float32Array(p.size).map((_, i) => Number(ids[Math.floor(i / classes)] === i % classes)),
    p.shape,
  );
  const clipped = tf.clipByValue(p, LOW, HIGH);
  const sum = tf.sum(clipped, 1, true);
  const moves = mask(tf.div(tf.sum(tf.mul(hot, clipped), 1, true), sum));
  const slopes = tf.sub(tf.div(1, sum), tf.div(hot, clipped));
  return tf.mul(tf.mul(slopes, mask(p)), tf.mul(moves, tf.expandDims(dy, 1)));
}

export const crossEntropyGradientConfig: tf.GradConfig = {
  kernelName: NAME,
  inputsToSave: ['labels', 'p'],
  gradFunc: (dy, [labels, p]) => ({
    labels: () => tf.zerosLike(labels),
    p: () =>
      tf.engine().isTapeOn()
        ? composedGradient(labels, p, dy as tf.Tensor)
        : tf.engine().runKernel(`${NAME}Grad`, { labels, p, dy: dy as tf.Tensor }),
  }),
};

export const crossEntropyKernels: Kernels = {
  [NAME]: crossEntropy,
  [`${NAME}Grad`]: crossEntropyGradient,
};
