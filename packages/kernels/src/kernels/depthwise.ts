import {
  type DepthwiseAttrs,
  depthwiseFilterGradient,
  depthwiseInfo,
  depthwiseInputGradient,
} from '../portable/depthwise';
import type { Inputs, Kernel, Kernels } from './kernel';

const inputGradient: Kernel<Inputs<'dy' | 'filter'>, DepthwiseAttrs & { inputShape: number[] }> = (
  backend,
  { dy, filter },
  attrs,
) => {
  const info = depthwiseInfo(attrs.inputShape, filter.shape, attrs);
  return backend.makeTensorInfo(
    info.inShape,
    'float32',
    depthwiseInputGradient(info, backend.host(dy, 'float32'), backend.host(filter, 'float32')),
  );
};

const filterGradient: Kernel<Inputs<'x' | 'dy'>, DepthwiseAttrs & { filterShape: number[] }> = (
  backend,
  { x, dy },
  attrs,
) => {
  const info = depthwiseInfo(x.shape, attrs.filterShape, attrs);
  return backend.makeTensorInfo(
    info.filterShape,
    'float32',
    depthwiseFilterGradient(info, backend.host(x, 'float32'), backend.host(dy, 'float32')),
  );
};

/** Plain loops, which avoid the stock kernels' lookup by coordinates for every element. */
export const depthwiseKernels: Kernels = {
  DepthwiseConv2dNativeBackpropInput: inputGradient,
  DepthwiseConv2dNativeBackpropFilter: filterGradient,
};
