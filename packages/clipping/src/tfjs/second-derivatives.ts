// Temporarily registers gradients for the backward kernels that TensorFlow.js cannot differentiate.
// Each such kernel is linear in `dy`, so its derivative in `dy` is its transpose: the forward
// operation, linearised and applied to a tangent.
import * as tf from '@tensorflow/tfjs';

type Pair = [number, number];

/** The attributes of the convolution and pooling kernels. */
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
 * The transpose of max pooling's gradient: the tangent at the position of each window's maximum.
 *
 * Ties must break as they do in the weighted sum, so the backend's own gradient kernel is asked for
 * those positions. It is asked in phases, each with windows that do not overlap one another.
 */
function maxPoolTranspose(
  tangent: tf.Tensor4D,
  [input, output]: tf.Tensor4D[],
  window: Window,
): tf.Tensor {
  const { filterSize, strides, pad, dimRoundingMode } = window;
  const [down, across] = pairOf(filterSize).map((size, i) => Math.ceil(size / pairOf(strides)[i]));
  const [, height, width] = output.shape;
  const minusInfinity = tf.fill(input.shape, -Infinity);
  let result: tf.Tensor = tf.zerosLike(output);
  for (let phase = 0; phase < down * across; phase++) {
    const inPhase = Float32Array.from({ length: height * width }, (_, i) =>
      Number((Math.floor(i / width) % down) * across + ((i % width) % across) === phase),
    );
    const dy = tf.mul(tf.onesLike(output), tf.tensor(inPhase, [1, height, width, 1]));
    const attrs = window as unknown as tf.NamedAttrMap;
    const chosen = tf.engine().runKernel<tf.Tensor>('MaxPoolGrad', { dy, input, output }, attrs);
    const marked = tf.where(tf.greater(chosen, 0), tangent, minusInfinity) as tf.Tensor4D;
    const picked = tf.maxPool(marked, filterSize, strides, pad, dimRoundingMode);
    result = tf.where(tf.greater(dy, 0), picked, result);
  }
  return result;
}

/**
 * The transpose of average pooling's gradient. It refuses padding: at a padded edge, some backends'
 * gradient does not match their own forward pass.
 */
function avgPoolTranspose(tangent: tf.Tensor4D, _saved: unknown, window: Window): tf.Tensor {
  const { filterSize, strides, pad } = window;
  const result = tf.avgPool(tangent, filterSize, strides, pad);
  const overhangs = pairOf(filterSize).some(
    (size, i) => (result.shape[i + 1] - 1) * pairOf(strides)[i] + size > tangent.shape[i + 1],
  );
  if (overhangs || Number(pad) > 0) throw new Error("average pooling needs padding: 'valid'");
  return result;
}

type Transpose = (tangent: tf.Tensor4D, saved: tf.Tensor4D[], window: Window) => tf.Tensor;

/**
 * For each backward kernel: the names of the inputs that its transpose needs, and the transpose.
 */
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
  AvgPoolGrad: [[], avgPoolTranspose],
  MaxPoolGrad: [['input', 'output'], maxPoolTranspose],
  EluGrad: [['y'], (t, [y]) => tf.mul(t, tf.minimum(tf.add(y, 1), 1))],
};

/**
 * Registers those of these gradients that are missing, for the duration of `run`. They
 * differentiate in `dy` alone, which would be wrong for any other caller, so they are unregistered
 * afterwards.
 */
export function withSecondDerivatives<T>(run: () => T): T {
  const registered: string[] = [];
  try {
    for (const [kernelName, [inputsToSave, transpose]] of Object.entries(TRANSPOSES)) {
      if (tf.getGradient(kernelName)) continue;
      tf.registerGradient({
        kernelName,
        inputsToSave,
        gradFunc: (tangent, saved, attrs) => ({
          dy: () =>
            transpose(tangent as tf.Tensor4D, saved as tf.Tensor4D[], attrs as unknown as Window),
        }),
      });
      registered.push(kernelName);
    }
    return run();
  } finally {
    for (const kernelName of registered) tf.unregisterGradient(kernelName);
  }
}
