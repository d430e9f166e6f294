import * as tf from '@tensorflow/tfjs';
import { conv3d, conv3dFilterGradient, conv3dInputGradient } from '../portable/conv3d';
import { einsum } from '../portable/einsum';
import { isFloat, type Kernel, type Kernels, volume } from './kernel';

type Images = Record<'images' | 'dy', tf.Tensor4D>;
type Resize = (
  images: tf.Tensor4D,
  size: [number, number],
  alignCorners?: boolean,
  halfPixelCenters?: boolean,
) => tf.Tensor4D;

function composed<In extends object, Attrs>(
  compute: (inputs: In, attrs: Attrs) => tf.Tensor,
): Kernel<In, Attrs> {
  return (_backend, inputs, attrs) =>
    Object.values(inputs).every(isFloat) ? compute(inputs, attrs) : undefined;
}

/**
 * A resize multiplies each spatial axis by a matrix, which is found by resizing an identity matrix.
 * Its gradient multiplies by their transposes. The stock gradients have the wrong values (nearest)
 * or the wrong shape (bilinear).
 */
function resizeGradient(resize: Resize): Kernel<Images, tf.ResizeBilinearAttrs> {
  return composed(({ images, dy }, { alignCorners, halfPixelCenters }) =>
    tf.tidy(() => {
      const [rows, columns] = [1, 2].map((axis) => {
        const [from, to] = [images.shape[axis], dy.shape[axis]];
        const identity = tf.eye(from).reshape<tf.Tensor4D>([from, from, 1, 1]);
        return resize(identity, [to, 1], alignCorners, halfPixelCenters).reshape([from, to]);
      });
      const byRows = einsum([dy, rows], { equation: 'byxc,iy->bixc' });
      return einsum([byRows, columns], { equation: 'bixc,jx->bijc' });
    }),
  );
}

type Normalized = Record<'x' | 'mean' | 'variance', tf.Tensor> &
  Partial<Record<'scale' | 'offset', tf.Tensor>>;

/**
 * The stock kernel repeats the mean, variance, scale and offset along the flattened input. That
 * equals broadcasting only if they lie on the trailing axes, so other calls are left to it.
 */
const batchNorm: Kernel<Normalized, tf.FusedBatchNormAttrs> = (_backend, inputs, attrs) => {
  const { x, mean, variance, scale, offset } = inputs;
  const trails = ({ shape }: tf.Tensor): boolean =>
    shape.length <= x.rank &&
    shape.every((n, i) => n === x.shape.at(i - shape.length) || volume(shape, 0, i + 1) === 1);
  const given = [x, mean, variance, scale ?? x, offset ?? x];
  if (!given.every((tensor) => isFloat(tensor) && trails(tensor))) return undefined;
  return tf.tidy(() => {
    const deviation = tf.sqrt(tf.add(variance, attrs.varianceEpsilon ?? 0.001));
    const y = tf.mul(tf.sub(x, mean), tf.div(scale ?? 1, deviation));
    return offset ? tf.add(y, offset) : y;
  });
};

/** Kernels that are made of other, native ones. */
export const composedKernels: Kernels = {
  // With dilation, the stock kernel's output shape is that of an undilated filter. 2-D convolutions
  // cannot reproduce that, so those calls are left to it.
  Conv3D: (backend, inputs: Record<'x' | 'filter', tf.Tensor5D>, attrs: tf.Conv3DAttrs) =>
    tf.backend_util.tupleValuesAreOne(attrs.dilations ?? 1)
      ? composed(conv3d)(backend, inputs, attrs)
      : undefined,
  Conv3DBackpropFilterV2: composed(conv3dFilterGradient),
  Conv3DBackpropInputV2: composed(conv3dInputGradient),
  Einsum: composed(einsum),
  FusedBatchNorm: batchNorm,
  ResizeBilinearGrad: resizeGradient(tf.image.resizeBilinear),
  ResizeNearestNeighborGrad: resizeGradient(tf.image.resizeNearestNeighbor),
};
