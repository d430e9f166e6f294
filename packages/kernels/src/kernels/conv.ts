import * as tf from '@tensorflow/tfjs';
import { type FusedAttrs, type FusedInputs, withEpilogue } from './epilogue';
import { type Inputs, isFloat, type Kernel, type Kernels } from './kernel';
import { type ConvAttrs, convInfo, type Shape4, windowOf } from './window';

const { arraysEqual } = tf.util;

const conv2d: Kernel<Inputs<'x' | 'filter'> & FusedInputs, ConvAttrs & FusedAttrs> = (
  backend,
  inputs,
  attrs,
) => {
  const { x, filter } = inputs;
  if (attrs.dataFormat === 'NCHW' || !isFloat(x) || !isFloat(filter)) return undefined;
  const info = convInfo(x.shape, filter.shape, attrs);
  const window = windowOf(info);
  return (
    window &&
    withEpilogue(backend, info.outShape, inputs, attrs, (bias, out) =>
      backend.addon.conv2D(backend.values(x), backend.values(filter), bias, out, window),
    )
  );
};

const inputGradient: Kernel<Inputs<'dy' | 'filter'>, ConvAttrs & { inputShape: number[] }> = (
  backend,
  { dy, filter },
  attrs,
) => {
  if (attrs.dataFormat === 'NCHW' || !isFloat(dy) || !isFloat(filter)) return undefined;
  const info = convInfo(attrs.inputShape, filter.shape, attrs);
  const window = windowOf(info);
  if (!window || !arraysEqual(dy.shape, info.outShape) || filter.shape[2] !== info.inChannels)
    return undefined;
  const operands = [backend.values(dy), backend.values(filter)];
  return backend.defer(info.inShape, operands, (out) =>
    backend.addon.conv2DInputGradient(operands[0], operands[1], out, window),
  );
};

const filterGradient: Kernel<Inputs<'x' | 'dy'>, ConvAttrs & { filterShape: number[] }> = (
  backend,
  { x, dy },
  attrs,
) => {
  if (attrs.dataFormat === 'NCHW' || !isFloat(x) || !isFloat(dy)) return undefined;
  const info = convInfo(x.shape, attrs.filterShape, attrs);
  const window = windowOf(info);
  if (!window || !arraysEqual(dy.shape, info.outShape) || attrs.filterShape[2] !== info.inChannels)
    return undefined;
  const operands = [backend.values(x), backend.values(dy)];
  return backend.defer(info.filterShape, operands, (out) =>
    backend.addon.conv2DFilterGradient(operands[0], operands[1], out, window, false),
  );
};

function poolInfo(x: tf.TensorInfo, attrs: tf.MaxPoolAttrs): tf.backend_util.Conv2DInfo {
  const { filterSize, strides, pad, dimRoundingMode } = attrs;
  return tf.backend_util.computePool2DInfo(
    x.shape as Shape4,
    filterSize,
    strides,
    1,
    pad,
    dimRoundingMode,
  );
}

function pool(max: boolean): Kernel<Inputs<'x'>, tf.MaxPoolAttrs> {
  return (backend, { x }, attrs) => {
    const info = poolInfo(x, attrs);
    const window = windowOf(info);
    if (!window || !isFloat(x) || info.filterHeight * info.filterWidth === 1) return undefined;
    return backend.compute(info.outShape, 'float32', (out) =>
      backend.addon.pool(backend.values(x), out, window, max),
    );
  };
}

function poolGradient(max: boolean): Kernel<Inputs<'dy' | 'input'>, tf.MaxPoolAttrs> {
  return (backend, { dy, input }, attrs) => {
    const info = poolInfo(input, attrs);
    const window = windowOf(info);
    if (!window || !isFloat(input) || !isFloat(dy) || !arraysEqual(dy.shape, info.outShape))
      return undefined;
    return backend.compute(input.shape, 'float32', (out) =>
      backend.addon.poolGradient(
        max ? backend.values(input) : null,
        backend.values(dy),
        out,
        window,
      ),
    );
  };
}

export const convKernels: Kernels = {
  Conv2D: conv2d,
  FusedConv2D: conv2d,
  Conv2DBackpropInput: inputGradient,
  Conv2DBackpropFilter: filterGradient,
  MaxPool: pool(true),
  AvgPool: pool(false),
  MaxPoolGrad: poolGradient(true),
  AvgPoolGrad: poolGradient(false),
};
