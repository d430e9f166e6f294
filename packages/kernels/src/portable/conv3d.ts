import * as tf from '@tensorflow/tfjs';
import { runKernel } from '../tfjs/engine';

type Volumes<Name extends string> = Record<Name, tf.Tensor5D>;
type Shape5 = [number, number, number, number, number];
type Attrs = Pick<tf.Conv3DAttrs, 'strides' | 'pad'> & Partial<Pick<tf.Conv3DAttrs, 'dilations'>>;

/** A 3-D convolution as a 2-D one: output depth joins the batch, and filter depth the channels. */
class Flattened {
  readonly info: tf.backend_util.Conv3DInfo;
  readonly imageShape: number[];
  readonly filterShape: number[];
  /** Rows and columns to drop first: in 3-D, 'same' padding can be negative. */
  readonly crop: [number, number];

  constructor(input: number[], filter: number[], attrs: Attrs) {
    this.info = tf.backend_util.computeConv3DInfo(
      input as Shape5,
      filter as Shape5,
      attrs.strides,
      attrs.dilations ?? 1,
      attrs.pad,
    );
    const { batchSize, outDepth, inHeight, inWidth, padInfo } = this.info;
    const [depth, height, width, from, to] = filter;
    this.crop = [Math.max(0, -padInfo.top), Math.max(0, -padInfo.left)];
    this.imageShape = [
      batchSize * outDepth,
      inHeight - this.crop[0],
      inWidth - this.crop[1],
      depth * from,
    ];
    this.filterShape = [height, width, depth * from, to];
  }

  /** The input plane that each tap of each output plane reads; `inDepth` stands for padding. */
  planes(): tf.Tensor1D {
    const { outDepth, filterDepth, strideDepth, dilationDepth, inDepth, padInfo } = this.info;
    const planes = Int32Array.from({ length: outDepth * filterDepth }, (_, at) => {
      const plane =
        Math.floor(at / filterDepth) * strideDepth +
        (at % filterDepth) * dilationDepth -
        padInfo.front;
      return plane >= 0 && plane < inDepth ? plane : inDepth;
    });
    return tf.tensor1d(planes, 'int32');
  }

  images(x: tf.Tensor): tf.Tensor {
    const { batchSize, inDepth, inHeight, inWidth, inChannels, filterDepth } = this.info;
    const padded = tf.pad(x.reshape([batchSize, inDepth, -1]), [
      [0, 0],
      [0, 1],
      [0, 0],
    ]);
    const stacks = tf
      .gather(padded, this.planes(), 1)
      .reshape([-1, filterDepth, inHeight * inWidth, inChannels]);
    const images = tf
      .transpose(stacks, [0, 2, 1, 3])
      .reshape([this.imageShape[0], inHeight, inWidth, -1]);
    return tf.slice(images, [0, ...this.crop, 0]);
  }

  filter(filter: tf.Tensor): tf.Tensor {
    return tf.transpose(filter, [1, 2, 0, 3, 4]).reshape(this.filterShape);
  }

  outputs(dy: tf.Tensor): tf.Tensor {
    return dy.reshape([-1, ...this.info.outShape.slice(2)]);
  }

  run(kernel: string, inputs: tf.NamedTensorMap): tf.Tensor {
    const { strideHeight, strideWidth, dilationHeight, dilationWidth, outShape, padInfo } =
      this.info;
    const padding = (axis: number, stride: number, dilation: number, before: number): number[] => {
      const reach = (outShape[axis + 2] - 1) * stride + (this.filterShape[axis] - 1) * dilation + 1;
      return [before, Math.max(0, reach - before - this.imageShape[axis + 1])];
    };
    const rows = padding(0, strideHeight, dilationHeight, Math.max(0, padInfo.top));
    const columns = padding(1, strideWidth, dilationWidth, Math.max(0, padInfo.left));
    return runKernel(kernel, inputs, {
      strides: [strideHeight, strideWidth],
      dilations: [dilationHeight, dilationWidth],
      pad: [[0, 0], rows, columns, [0, 0]] as unknown as number[],
      dataFormat: 'NHWC',
      inputShape: this.imageShape,
      filterShape: this.filterShape,
    });
  }
}

export function conv3d({ x, filter }: Volumes<'x' | 'filter'>, attrs: Attrs): tf.Tensor {
  const flat = new Flattened(x.shape, filter.shape, attrs);
  if (tf.util.sizeFromShape(flat.info.outShape) === 0) return tf.zeros(flat.info.outShape);
  return tf.tidy(() =>
    flat
      .run(tf.Conv2D, { x: flat.images(x), filter: flat.filter(filter) })
      .reshape(flat.info.outShape),
  );
}

export function conv3dFilterGradient(
  { x, dy }: Volumes<'x' | 'dy'>,
  attrs: Attrs & { filterShape: number[] },
): tf.Tensor {
  if (dy.size === 0) return tf.zeros(attrs.filterShape);
  const flat = new Flattened(x.shape, attrs.filterShape, attrs);
  const [depth, height, width, from, to] = attrs.filterShape;
  return tf.tidy(() => {
    const sums = flat.run(tf.Conv2DBackpropFilter, { x: flat.images(x), dy: flat.outputs(dy) });
    return tf.transpose(sums.reshape([height, width, depth, from, to]), [2, 0, 1, 3, 4]);
  });
}

export function conv3dInputGradient(
  { dy, filter }: Volumes<'dy' | 'filter'>,
  attrs: Attrs & { inputShape: number[] },
): tf.Tensor {
  if (dy.size === 0) return tf.zeros(attrs.inputShape);
  const flat = new Flattened(attrs.inputShape, filter.shape, attrs);
  const { batchSize, outDepth, filterDepth, inDepth, inChannels } = flat.info;
  return tf.tidy(() => {
    const images = flat.run(tf.Conv2DBackpropInput, {
      dy: flat.outputs(dy),
      filter: flat.filter(filter),
    });
    const whole = tf.pad(images, [
      [0, 0],
      [flat.crop[0], 0],
      [flat.crop[1], 0],
      [0, 0],
    ]);
    const byPlane = tf.transpose(
      whole.reshape([batchSize, outDepth, -1, filterDepth, inChannels]),
      [1, 3, 0, 2, 4],
    );
    // The padding's id is out of range, so its share is dropped.
    const sums = tf.unsortedSegmentSum(
      byPlane.reshape([outDepth * filterDepth, batchSize, -1]),
      flat.planes(),
      inDepth,
    );
    return tf.transpose(sums, [1, 0, 2]).reshape(attrs.inputShape);
  });
}
