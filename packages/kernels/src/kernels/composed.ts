import * as tf from '@tensorflow/tfjs';
import { conv3d, conv3dFilterGradient, conv3dInputGradient } from '../portable/conv3d';
import { einsum } from '../portable/einsum';
import { isFloat, type Kernel, type Kernels } from './kernel';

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
 * A resize is one matrix for each axis, which resizing an identity reveals, and its gradient is
 * their transposes. The stock gradients have the wrong values (nearest) or shape (bilinear).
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

/** Kernels that are made of other, native ones. */
export const composedKernels: Kernels = {
  // The stock output shape overlooks dilation, which no 2-D convolution reproduces.
  Conv3D: (backend, inputs: Record<'x' | 'filter', tf.Tensor5D>, attrs: tf.Conv3DAttrs) =>
    tf.backend_util.tupleValuesAreOne(attrs.dilations ?? 1)
      ? composed(conv3d)(backend, inputs, attrs)
      : undefined,
  Conv3DBackpropFilterV2: composed(conv3dFilterGradient),
  Conv3DBackpropInputV2: composed(conv3dInputGradient),
  Einsum: composed(einsum),
  ResizeBilinearGrad: resizeGradient(tf.image.resizeBilinear),
  ResizeNearestNeighborGrad: resizeGradient(tf.image.resizeNearestNeighbor),
};
