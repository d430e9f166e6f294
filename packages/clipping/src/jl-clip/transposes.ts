import * as tf from '@tensorflow/tfjs';

type Pair = [number, number];

/** The attributes that these kernels share. */
interface Window {
  readonly filterSize: number | Pair;
  readonly strides: number | Pair;
  readonly pad: 'valid' | 'same' | number;
  readonly dataFormat?: 'NHWC' | 'NCHW';
  readonly dilations?: number | Pair;
  readonly dimRoundingMode?: 'floor' | 'round' | 'ceil';
}

const pairOf = (value: number | Pair): Pair => (typeof value === 'number' ? [value, value] : value);

/**
 * The tangent at the position that each window chose. The backend's own gradient is asked for that
 * position, for windows that do not overlap at a time, so that ties break as in the weighted sum.
 */
function atMaxima(tangent: tf.Tensor4D, [input, output]: tf.Tensor4D[], window: Window): tf.Tensor {
  const { filterSize, strides, pad, dimRoundingMode } = window;
  const [down, across] = pairOf(filterSize).map((size, i) => Math.ceil(size / pairOf(strides)[i]));
  const [, height, width] = output.shape;
  const never = tf.fill(input.shape, -Infinity);
  let result: tf.Tensor = tf.zerosLike(output);
  for (let phase = 0; phase < down * across; phase++) {
    const inPhase = Float32Array.from({ length: height * width }, (_, i) =>
      Number((Math.floor(i / width) % down) * across + ((i % width) % across) === phase),
    );
    const dy = tf.mul(tf.onesLike(output), tf.tensor(inPhase, [1, height, width, 1]));
    const attrs = window as unknown as tf.NamedAttrMap;
    const chosen = tf.engine().runKernel<tf.Tensor>('MaxPoolGrad', { dy, input, output }, attrs);
    const marked = tf.where(tf.greater(chosen, 0), tangent, never) as tf.Tensor4D;
    const picked = tf.maxPool(marked, filterSize, strides, pad, dimRoundingMode);
    result = tf.where(tf.greater(dy, 0), picked, result);
  }
  return result;
}

/** At a padded edge some backends' gradient is not that of their own average, so it is refused. */
function averaged(tangent: tf.Tensor4D, _saved: unknown, window: Window): tf.Tensor {
  const { filterSize, strides, pad } = window;
  const result = tf.avgPool(tangent, filterSize, strides, pad);
  const overhangs = pairOf(filterSize).some(
    (size, i) => (result.shape[i + 1] - 1) * pairOf(strides)[i] + size > tangent.shape[i + 1],
  );
  if (overhangs || Number(pad) > 0) throw new Error("average pooling needs padding: 'valid'");
  return result;
}

type Transpose = (tangent: tf.Tensor4D, saved: tf.Tensor4D[], window: Window) => tf.Tensor;

/** For each backward kernel, which is linear in `dy`: the inputs to save, and its transpose. */
const TRANSPOSES: Readonly<Record<string, readonly [string[], Transpose]>> = {
  Conv2DBackpropFilter: [
    ['x'],
    (t, [x], w) => tf.conv2d(x, t, w.strides, w.pad, w.dataFormat, 1, w.dimRoundingMode),
  ],
  DepthwiseConv2dNativeBackpropFilter: [
    ['x'],
    (t, [x], w) =>
      tf.depthwiseConv2d(x, t, w.strides, w.pad, 'NHWC', w.dilations, w.dimRoundingMode),
  ],
  DepthwiseConv2dNativeBackpropInput: [
    ['filter'],
    (t, [filter], w) =>
      tf.depthwiseConv2d(t, filter, w.strides, w.pad, 'NHWC', w.dilations, w.dimRoundingMode),
  ],
  AvgPoolGrad: [[], averaged],
  MaxPoolGrad: [['input', 'output'], atMaxima],
  EluGrad: [['y'], (t, [y]) => tf.mul(t, tf.minimum(tf.add(y, 1), 1))],
};

/**
 * Runs `f` with the second derivatives that TensorFlow.js lacks. They cover `dy` alone, which would
 * be wrong for other callers, so they are taken out again.
 */
export function withTransposes<T>(f: () => T): T {
  const missing = Object.entries(TRANSPOSES).filter(([name]) => !tf.getGradient(name));
  for (const [kernelName, [inputsToSave, transpose]] of missing) {
    tf.registerGradient({
      kernelName,
      inputsToSave,
      gradFunc: (tangent, saved, attrs) => ({
        dy: () =>
          transpose(tangent as tf.Tensor4D, saved as tf.Tensor4D[], attrs as unknown as Window),
      }),
    });
  }
  try {
    return f();
  } finally {
    for (const [name] of missing) tf.unregisterGradient(name);
  }
}
