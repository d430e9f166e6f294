import * as tf from '@tensorflow/tfjs';
import {
  type DepthwiseAttrs,
  depthwiseFilterGradient,
  depthwiseInfo,
  depthwiseInputGradient,
} from '../portable/depthwise';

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
    const sums = tf
      .engine()
      .runKernel<tf.Tensor4D>(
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
