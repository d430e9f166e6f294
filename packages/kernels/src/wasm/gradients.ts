import * as tf from '@tensorflow/tfjs';
import {
  type DepthwiseAttrs,
  depthwiseFilterGradient,
  depthwiseInfo,
  depthwiseInputGradient,
} from '../portable/depthwise';
import { eachTap } from '../portable/taps';
import { runKernel } from '../tfjs/engine';

type Images<Name extends string> = Record<Name, tf.Tensor4D>;

/**
 * The filter's gradient is itself a convolution, with the batch as its channels, `dy` as its
 * filter, and strides and dilations exchanged. That keeps it in the backend's fast code.
 */
export function conv2dFilterGradient(
  { x, dy }: Images<'x' | 'dy'>,
  attrs: tf.Conv2DBackpropFilterAttrs,
): tf.Tensor {
  const { filterShape, strides, pad, dimRoundingMode, dataFormat } = attrs;
  if (x.size === 0 || dy.size === 0) return tf.zeros(filterShape);
  return tf.tidy(() => {
    const first = dataFormat === 'NCHW';
    const info = tf.backend_util.computeConv2DInfo(
      x.shape,
      filterShape,
      strides,
      1,
      pad,
      dimRoundingMode,
      false,
      first ? 'channelsFirst' : 'channelsLast',
    );
    const { top, left } = info.padInfo;
    const height = (info.outHeight - 1) * info.strideHeight + info.filterHeight;
    const width = (info.outWidth - 1) * info.strideWidth + info.filterWidth;
    const sums = runKernel<tf.Tensor4D>(
      tf.Conv2D,
      {
        x: tf.transpose(x, first ? [1, 2, 3, 0] : [3, 1, 2, 0]),
        filter: tf.transpose(dy, first ? [2, 3, 0, 1] : [1, 2, 0, 3]),
      },
      {
        strides: 1,
        dilations: [info.strideHeight, info.strideWidth],
        dataFormat: 'NHWC',
        pad: [
          [0, 0],
          [top, Math.max(0, height - top - info.inHeight)],
          [left, Math.max(0, width - left - info.inWidth)],
          [0, 0],
        ],
      } as unknown as tf.NamedAttrMap,
    );
    return tf.transpose(
      tf.slice(sums, 0, [-1, info.filterHeight, info.filterWidth, -1]),
      [1, 2, 0, 3],
    );
  });
}

/** The most patch elements to hold at once. */
const PATCH_LIMIT = 2 ** 22;

/** A matrix product gives the gradient of each patch, and a loop adds the patches up. */
export function conv2dInputGradient(
  { dy, filter }: Images<'dy' | 'filter'>,
  attrs: tf.Conv2DBackpropInputAttrs,
): tf.Tensor {
  const { inputShape, strides, pad, dimRoundingMode, dataFormat } = attrs;
  const first = dataFormat === 'NCHW';
  const info = tf.backend_util.computeConv2DInfo(
    inputShape,
    filter.shape,
    strides,
    1,
    pad,
    dimRoundingMode,
    false,
    first ? 'channelsFirst' : 'channelsLast',
  );
  const { batchSize, inHeight, inWidth, inChannels, outChannels } = info;
  if (dy.size === 0 || filter.size === 0) return tf.zeros(inputShape);
  const [image, pixels, taps] = [
    inHeight * inWidth * inChannels,
    info.outHeight * info.outWidth,
    filter.size / outChannels,
  ];
  const dx = new Float32Array(batchSize * image);
  return tf.tidy(() => {
    const rows = tf.reshape(first ? tf.transpose(dy, [0, 2, 3, 1]) : dy, [
      batchSize * pixels,
      outChannels,
    ]);
    const weights = tf.transpose(tf.reshape(filter, [taps, outChannels]));
    const group = Math.ceil(PATCH_LIMIT / (pixels * taps));
    for (let start = 0; start < batchSize; start += group) {
      const count = Math.min(group, batchSize - start);
      const product = tf.tidy(() =>
        tf.matMul(tf.slice(rows, start * pixels, count * pixels), weights),
      );
      const patches = product.dataSync();
      product.dispose();
      eachTap({ ...info, batchSize: count, outChannels: 1 }, (input, tap, pixel) => {
        const [from, to] = [pixel * taps + tap * inChannels, start * image + input];
        for (let k = 0; k < inChannels; k++) dx[to + k] += patches[from + k];
      });
    }
    const result = tf.tensor(dx, [batchSize, inHeight, inWidth, inChannels]);
    return first ? tf.transpose(result, [0, 3, 1, 2]) : result;
  });
}

/** The first of equal maxima gets the gradient, as on the other backends. */
export function maxPoolGradient(
  { dy, input }: Images<'dy' | 'input'>,
  attrs: tf.MaxPoolGradAttrs,
): tf.Tensor {
  const { filterSize, strides, pad, dimRoundingMode } = attrs;
  const info = tf.backend_util.computePool2DInfo(
    input.shape,
    filterSize,
    strides,
    1,
    pad,
    dimRoundingMode,
  );
  const [x, gradients, channels] = [input.dataSync(), dy.dataSync(), info.inChannels];
  const [best, winners] = [
    new Float32Array(dy.size).fill(-Infinity),
    new Int32Array(dy.size).fill(-1),
  ];
  eachTap(info, (from, _tap, to) => {
    for (let k = 0; k < channels; k++) {
      if (!(x[from + k] > best[to + k])) continue;
      best[to + k] = x[from + k];
      winners[to + k] = from + k;
    }
  });
  const dx = new Float32Array(input.size);
  for (let at = 0; at < winners.length; at++) {
    if (winners[at] >= 0) dx[winners[at]] += gradients[at];
  }
  return tf.tensor(dx, input.shape);
}

/** An average leaves padding out, so its gradient does too. */
export function avgPoolGradient(
  { dy, input }: Images<'dy' | 'input'>,
  attrs: tf.AvgPoolGradAttrs,
): tf.Tensor {
  const info = tf.backend_util.computePool2DInfo(
    input.shape,
    attrs.filterSize,
    attrs.strides,
    1,
    attrs.pad,
  );
  const [gradients, channels] = [dy.dataSync(), info.inChannels];
  const [taps, dx] = [new Int32Array(dy.size), new Float32Array(input.size)];
  eachTap(info, (_from, _tap, to) => taps[to]++);
  eachTap(info, (from, _tap, to) => {
    for (let k = 0; k < channels; k++) dx[from + k] += gradients[to + k] / taps[to];
  });
  return tf.tensor(dx, input.shape);
}

export function depthwiseInput(
  { dy, filter }: Images<'dy' | 'filter'>,
  attrs: DepthwiseAttrs & { inputShape: number[] },
): tf.Tensor {
  const info = depthwiseInfo(attrs.inputShape, filter.shape, attrs);
  return tf.tensor(depthwiseInputGradient(info, dy.dataSync(), filter.dataSync()), info.inShape);
}

export function depthwiseFilter(
  { x, dy }: Images<'x' | 'dy'>,
  attrs: DepthwiseAttrs & { filterShape: number[] },
): tf.Tensor {
  const info = depthwiseInfo(x.shape, attrs.filterShape, attrs);
  return tf.tensor(depthwiseFilterGradient(info, x.dataSync(), dy.dataSync()), info.filterShape);
}

export function segmentSum(
  { x, segmentIds }: Record<'x' | 'segmentIds', tf.Tensor>,
  { numSegments }: tf.UnsortedSegmentSumAttrs,
): tf.Tensor {
  if (segmentIds.rank !== 1 || segmentIds.size !== x.shape[0]) {
    throw new Error(
      `Segment ids of shape [${segmentIds.shape}] must give one id to each row of [${x.shape}].`,
    );
  }
  const [values, ids, row] = [x.dataSync(), segmentIds.dataSync(), x.shape.slice(1)];
  const width = tf.util.sizeFromShape(row);
  const sums = new (x.dtype === 'float32' ? Float32Array : Int32Array)(numSegments * width);
  ids.forEach((id, index) => {
    if (id < 0 || id >= numSegments) return;
    for (let k = 0; k < width; k++) sums[id * width + k] += values[index * width + k];
  });
  return tf.tensor(sums, [numSegments, ...row]);
}
