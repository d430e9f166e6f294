import type { WindowAttributes } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { volume } from '../kernel';
import { type ConvAttrs, convInfo, windowOf } from '../window';
import type { FusedKernel } from './fused-kernel';

function patchGeometry(
  x: tf.TensorInfo,
  attrs: WindowAttributes,
): { outShape: number[]; window: number[] } {
  const { filterShape } = attrs;
  if (x.shape.length !== 4 || filterShape.length !== 4 || x.shape[3] !== filterShape[2]) {
    throw new Error(
      `A filter of shape [${filterShape}] does not fit NHWC images of shape [${x.shape}].`,
    );
  }
  const info = convInfo(x.shape, filterShape as number[], attrs as WindowAttributes & ConvAttrs);
  const window = windowOf(info);
  if (!window)
    throw new Error(
      'The filter, strides, dilations and padding must be whole numbers that fit the image.',
    );
  return { outShape: info.outShape, window };
}

export const perExampleFilter: FusedKernel<'PrivgradConv2DPerExampleFilter'> = (
  backend,
  { x, dy },
  attrs,
) => {
  const { outShape, window } = patchGeometry(x, attrs);
  if (!tf.util.arraysEqual(dy.shape, outShape)) {
    throw new Error(`dy has shape [${dy.shape}], but the convolution gives [${outShape}].`);
  }
  return backend.compute([x.shape[0], ...attrs.filterShape], 'float32', (out) =>
    backend.addon.conv2DFilterGradient(backend.floats(x), backend.floats(dy), out, window, true),
  );
};

export const patches: FusedKernel<'PrivgradPatches'> = (backend, { x }, attrs) => {
  const { outShape, window } = patchGeometry(x, attrs);
  const shape = [x.shape[0], outShape[1] * outShape[2], volume(attrs.filterShape, 0, 3)];
  return backend.compute(shape, 'float32', (out) =>
    backend.addon.patches(backend.floats(x), out, window),
  );
};
