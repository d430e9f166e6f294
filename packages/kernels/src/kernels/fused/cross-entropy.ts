import * as tf from '@tensorflow/tfjs';
import type { Values } from '../../backend/addon';
import type { NativeBackend } from '../../backend/backend';
import { isTapeOn, runKernel } from '../../tfjs/engine';
import type { FusedKernel } from './fused-kernel';
import { type Inputs, type Kernel, type Kernels, shaped } from '../kernel';

const NAME = 'PrivgradSparseCrossEntropy';
/** The stock loss clips probabilities to this range. */
const LOW = Math.fround(1e-7);
const HIGH = Math.fround(1 - 1e-7);

const unclipped = (p: number): boolean => p >= LOW && p <= HIGH;

function operands(backend: NativeBackend, { labels, p }: Inputs<'labels' | 'p'>): Values[] {
  const [rows, classes] = p.shape;
  return shaped(backend, { labels: [labels, [rows]], p: [p, [rows, classes]] });
}

export const crossEntropy: FusedKernel<typeof NAME> = (backend, inputs) => {
  const [given, { shape }] = [operands(backend, inputs), inputs.p];
  return backend.compute([shape[0]], 'float32', (out) =>
    backend.addon.crossEntropy(given, [out], shape),
  );
};

const crossEntropyGradient: Kernel<Inputs<'labels' | 'p' | 'dy'>> = (backend, inputs) => {
  const { shape } = inputs.p;
  const given = [...operands(backend, inputs), ...shaped(backend, { dy: [inputs.dy, [shape[0]]] })];
  return backend.compute(shape, 'float32', (out) =>
    backend.addon.crossEntropyGradient(given, [out], shape),
  );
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
  const oneHot = tf.tensor(
    new Float32Array(p.size).map((_, i) => Number(ids[Math.floor(i / classes)] === i % classes)),
    p.shape,
  );
  const clipped = tf.clipByValue(p, LOW, HIGH);
  const sum = tf.sum(clipped, 1, true);
  const lossIsUnclipped = mask(tf.div(tf.sum(tf.mul(oneHot, clipped), 1, true), sum));
  const slopes = tf.sub(tf.div(1, sum), tf.div(oneHot, clipped));
  return tf.mul(tf.mul(slopes, mask(p)), tf.mul(lossIsUnclipped, tf.expandDims(dy, 1)));
}

export const crossEntropyGradientConfig: tf.GradConfig = {
  kernelName: NAME,
  inputsToSave: ['labels', 'p'],
  gradFunc: (dy, [labels, p]) => ({
    labels: () => tf.zerosLike(labels),
    p: () =>
      isTapeOn()
        ? composedGradient(labels, p, dy as tf.Tensor)
        : runKernel(`${NAME}Grad`, { labels, p, dy: dy as tf.Tensor }),
  }),
};

/** Only the gradient above calls this, so it is not in the table of fused operations. */
export const crossEntropyGradientKernels: Kernels = {
  [`${NAME}Grad`]: crossEntropyGradient,
};
