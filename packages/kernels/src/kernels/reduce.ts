import * as tf from '@tensorflow/tfjs';
import type { Values } from '../backend/addon';
import { family, type Inputs, isFloat, type Kernel, type Kernels, volume } from './kernel';

function reduction(name: string): Kernel<Inputs<'x'>, tf.SumAttrs & tf.MaxAttrs> {
  return (backend, { x }, { axis, reductionIndices, keepDims }) => {
    if (!isFloat(x) || volume(x.shape) === 0) return undefined;
    const axes = tf.util.parseAxisParam(name === 'Max' ? reductionIndices : axis, x.shape);
    if (new Set(axes).size !== axes.length) return undefined;
    const kept = x.shape.map((size, index) => (axes.includes(index) ? 1 : size));
    const shape = keepDims ? kept : x.shape.filter((_, index) => !axes.includes(index));

    // Each pass reduces the last run of adjacent axes that have yet to be reduced.
    const fold = (values: Values, now: number[], out: Values): void => {
      const end = now.findLastIndex((size, index) => size !== kept[index]) + 1;
      let start = end;
      while (start > 0 && kept[start - 1] === 1) start--;
      const dims = [volume(now, 0, start), volume(now, start, end), volume(now, end)];
      if (dims[0] * dims[2] === out.length) return backend.addon.reduce(name, values, out, dims);
      backend.withScratch(dims[0] * dims[2], (partial) => {
        backend.addon.reduce(name, values, partial, dims);
        fold(partial, now.slice().fill(1, start, end), out);
      });
    };
    return backend.compute(shape, 'float32', (out) => fold(backend.values(x), x.shape, out));
  };
}

const softmax: Kernel<Inputs<'logits'>, tf.SoftmaxAttrs> = (backend, { logits }, { dim }) => {
  const last = logits.shape.length - 1;
  if (!isFloat(logits) || last < 0 || (dim !== -1 && dim !== last)) return undefined;
  const dims = [volume(logits.shape, 0, last), logits.shape[last]];
  return backend.compute(logits.shape, 'float32', (out) =>
    backend.addon.softmax(backend.values(logits), out, dims),
  );
};

const all: Kernel<Inputs<'x'>, tf.AllAttrs> = (backend, { x }, { axis, keepDims }) => {
  const [axes, last] = [tf.util.parseAxisParam(axis, x.shape), x.shape.length - 1];
  if (x.dtype !== 'bool' || keepDims || axes.join() !== `${last}` || !x.shape[last])
    return undefined;
  return backend.compute(x.shape.slice(0, last), 'bool', (out) =>
    backend.addon.all(backend.values(x), out, x.shape[last]),
  );
};

export const reduceKernels: Kernels = {
  All: all,
  ...family(['Sum', 'Mean', 'Max', 'Min'], reduction),
  Softmax: softmax,
};
