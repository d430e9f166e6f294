import { indicesOf, padForWindow, reluGrad } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { type Geometry, windowOf } from '../ops/fused';
import { runStockKernel } from '../tfjs/kernels';
import { canRecord, isRecorded } from '../autodiff/pass-context';
import { once } from '../autodiff/once';
import { runPrimitive } from '../autodiff/primitive';
import { alias } from '../autodiff/tape';
import { tapeDepth } from '../tfjs/tape';
import { reshape } from '../ops/reshape';
import { type AffineOptions, dense, biasAndActivate } from './dense';
import { broadcastFactor } from './elementwise';

/** How a kernel moves over the spatial axes. Channels come last. */
export interface WindowOptions {
  /** One number, or one for each spatial axis. 1 unless set. */
  readonly strides?: number | readonly number[];
  /** `valid` unless set. */
  readonly padding?: 'same' | 'valid';
}

/** Options of `blocks.conv`. */
export interface ConvOptions extends WindowOptions, AffineOptions {
  /** Above 1, the strides must be 1. */
  readonly dilations?: number | readonly number[];
}

type Pair = [number, number];
type Triple = [number, number, number];

/** The geometry of a kernel. A 1-D convolution is run as a 2-D one of height 1. */
function geometryOf(kernel: tf.Tensor, options: ConvOptions): Geometry {
  const window = kernel.shape.slice(0, -2);
  const atLeastTwoAxes = (list: number[]): number[] => (list.length === 1 ? [1, ...list] : list);
  const perAxis = (given: number | readonly number[] = 1): number[] =>
    atLeastTwoAxes(
      window.map((_, axis) => (typeof given === 'number' ? given : (given[axis] ?? given[0]))),
    );
  return {
    window: atLeastTwoAxes(window),
    strides: perAxis(options.strides),
    dilations: perAxis(options.dilations),
    pad: options.padding ?? 'valid',
  };
}

function filterOf(kernel: tf.Tensor): tf.Tensor {
  return kernel.rank === 3 ? tf.expandDims(kernel, 0) : kernel;
}

function convolve(x: tf.Tensor, kernel: tf.Tensor, { strides, pad }: Geometry): tf.Tensor {
  return x.rank === 4
    ? tf.conv2d(x as tf.Tensor4D, filterOf(kernel) as tf.Tensor4D, strides as Pair, pad)
    : tf.conv3d(x as tf.Tensor5D, kernel as tf.Tensor5D, strides as Triple, pad);
}

/** The transpose of {@link convolve}, onto an input of this shape. */
function convolveBack(
  y: tf.Tensor,
  kernel: tf.Tensor,
  shape: number[],
  geometry: Geometry,
): tf.Tensor {
  const { strides, pad } = geometry;
  const inputs = { dy: y, filter: filterOf(kernel) };
  const attrs = { strides, pad, inputShape: shape };
  return y.rank === 4
    ? runStockKernel(tf.Conv2DBackpropInput, inputs, { ...attrs, dataFormat: 'NHWC' })
    : runStockKernel(tf.Conv3DBackpropInputV2, inputs, attrs);
}

/** TensorFlow.js has no gradient for a dilated convolution, so this uses slices and a product. */
function dilated(
  x: tf.Tensor,
  kernel: tf.Tensor,
  geometry: Geometry,
  options: AffineOptions,
): tf.Tensor {
  if (geometry.strides.some((stride) => stride > 1)) {
    throw new Error('A convolution cannot have both strides and dilations above 1.');
  }
  const { padded, counts } = padForWindow(x, windowOf(x, geometry));
  const views = indicesOf(geometry.window).map((tap) => {
    const corner = tap.map((i, axis) => i * geometry.dilations[axis]);
    return tf.slice(padded, [0, ...corner, 0], [-1, ...counts, -1]);
  });
  return dense(tf.concat(views, -1), kernel, options);
}

function convolution(x: tf.Tensor, kernel: tf.Tensor, options: ConvOptions): tf.Tensor {
  const { bias, activation } = options;
  const geometry = geometryOf(kernel, options);
  if (geometry.dilations.some((rate) => rate > 1)) return dilated(x, kernel, geometry, options);
  if (tapeDepth() > 0 && !canRecord(x, kernel, bias)) {
    return biasAndActivate(convolve(x, kernel, geometry), options);
  }
  const keepsInput = isRecorded(kernel);
  return runPrimitive({
    name: 'blocks.conv',
    inputs: { x },
    weights: { kernel, bias },
    forward() {
      const [strides, pad] = [geometry.strides as Pair, geometry.pad];
      const filter = filterOf(kernel) as tf.Tensor4D;
      const y =
        x.rank === 4
          ? tf.fused.conv2d({ x: x as tf.Tensor4D, filter, strides, pad, bias, activation })
          : biasAndActivate(convolve(x, kernel, geometry), options);
      return { outputs: [y], save: [...(activation ? [y] : []), ...(keepsInput ? [x] : [])] };
    },
    backward([dy], saved) {
      const dz = once(() => (activation ? reluGrad({ y: saved[0], dy: dy! }) : dy!));
      return {
        inputs: { x: () => convolveBack(dz(), kernel, x.shape, geometry) },
        factors: {
          kernel: () => ({ kind: 'conv', x: alias(saved.at(-1)!), dy: alias(dz()), geometry }),
          bias: () => broadcastFactor(dz(), bias!.shape),
        },
      };
    },
  })[0];
}

/** Runs a block of two or three spatial axes on an input that may have one. */
function onAnyRank(x: tf.Tensor, block: (x: tf.Tensor) => tf.Tensor): tf.Tensor {
  return tf.tidy(() => (x.rank === 3 ? tf.squeeze(block(tf.expandDims(x, 1)), [1]) : block(x)));
}

/** A convolution on 1, 2 or 3 spatial axes, with a kernel of shape [...window, in, out]. */
export function conv(x: tf.Tensor, kernel: tf.Tensor, options: ConvOptions = {}): tf.Tensor {
  return onAnyRank(x, (input) => convolution(input, kernel, options));
}

function transposed(x: tf.Tensor, kernel: tf.Tensor, geometry: Geometry): tf.Tensor {
  const lengths = geometry.window.map((size, axis) => {
    const stride = geometry.strides[axis];
    return x.shape[axis + 1]! * stride + (geometry.pad === 'same' ? 0 : Math.max(size - stride, 0));
  });
  const shape = [x.shape[0], ...lengths, kernel.shape.at(-2)!];
  const recordable = canRecord(x, kernel);
  // TensorFlow.js can differentiate the transpose on two axes, but not on three.
  if (!recordable && x.rank === 4) return convolveBack(x, kernel, shape, geometry);
  return runPrimitive({
    name: 'blocks.convTranspose',
    inputs: recordable ? { x } : { x, kernel },
    weights: recordable ? { kernel } : {},
    forward: () => ({ outputs: [convolveBack(x, kernel, shape, geometry)], save: [x, kernel] }),
    backward: ([dy], [input, filter]) => ({
      inputs: {
        x: () => convolve(dy!, filter, geometry),
        kernel() {
          const attrs = { strides: geometry.strides, pad: geometry.pad, filterShape: filter.shape };
          return runStockKernel(tf.Conv3DBackpropFilterV2, { x: dy!, dy: input }, attrs);
        },
      },
      factors: { kernel: () => ({ kind: 'conv', x: alias(dy!), dy: alias(input), geometry }) },
    }),
  })[0];
}

/** A transposed convolution, with a kernel of shape [...window, out, in]. */
export function convTranspose(
  x: tf.Tensor,
  kernel: tf.Tensor,
  options: WindowOptions = {},
): tf.Tensor {
  return onAnyRank(x, (input) => transposed(input, kernel, geometryOf(kernel, options)));
}

/** A depthwise convolution on 2 spatial axes, with a kernel of shape [h, w, in, multiplier]. */
export function depthwiseConv(
  x: tf.Tensor,
  kernel: tf.Tensor,
  options: WindowOptions = {},
): tf.Tensor {
  const { strides, pad, dilations } = geometryOf(kernel, options);
  const apply = (): tf.Tensor =>
    tf.depthwiseConv2d(x as tf.Tensor4D, kernel as tf.Tensor4D, strides as Pair, pad);
  if (!isRecorded(kernel) || !canRecord(x)) return apply();
  const [rows, attrs] = [x.shape[0], { strides, pad, dilations }];
  // A depthwise convolution never mixes channels. So if the rows are laid out as further channels
  // of one image, its filter gradient holds a separate gradient for each row.
  const rowsAsChannels = (t: tf.Tensor): tf.Tensor =>
    reshape(tf.transpose(t, [1, 2, 0, 3]), [1, t.shape[1]!, t.shape[2]!, -1]);
  return runPrimitive({
    name: 'blocks.depthwiseConv',
    inputs: { x },
    weights: { kernel },
    forward: () => ({ outputs: [apply()], save: [x] }),
    backward: ([dy], [input]) => ({
      inputs: {
        x: () =>
          runStockKernel(
            tf.DepthwiseConv2dNativeBackpropInput,
            { dy: dy!, filter: kernel },
            { ...attrs, inputShape: x.shape },
          ),
      },
      factors: {
        kernel() {
          const [height, width, channels, multiplier] = kernel.shape as number[];
          const all = runStockKernel(
            tf.DepthwiseConv2dNativeBackpropFilter,
            { x: rowsAsChannels(input), dy: rowsAsChannels(dy!) },
            { ...attrs, filterShape: [height, width, rows * channels, multiplier] },
          );
          const byRow = reshape(all, [height * width, rows, -1]);
          return { kind: 'direct', gradients: tf.transpose(byRow, [1, 0, 2]) };
        },
      },
    }),
  })[0];
}
