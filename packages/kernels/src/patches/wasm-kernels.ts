// Adds and replaces kernels of the stock `wasm` backend. The new ones are in `../wasm`.
import * as tf from '@tensorflow/tfjs';
import { conv3dFilterGradient, conv3dInputGradient } from '../portable/conv3d';
import { einsum } from '../portable/einsum';
import { putKernel } from '../tfjs/registry';
import {
  avgPoolGradient,
  conv2dFilterGradient,
  conv2dInputGradient,
  depthwiseFilter,
  depthwiseInput,
  maxPoolGradient,
  segmentSum,
} from '../wasm/gradients';
import { fastMatMul } from '../wasm/matmul';
import { withExplicitPadding } from '../wasm/padding';

const KERNELS: Record<string, (inputs: never, attrs: never) => tf.Tensor> = {
  // Missing from the stock backend.
  Conv2DBackpropFilter: conv2dFilterGradient,
  DepthwiseConv2dNativeBackpropFilter: depthwiseFilter,
  DepthwiseConv2dNativeBackpropInput: depthwiseInput,
  Einsum: einsum,
  UnsortedSegmentSum: segmentSum,
  // Wrong there, with no error.
  AvgPoolGrad: avgPoolGradient,
  Conv3DBackpropFilterV2: conv3dFilterGradient,
  Conv3DBackpropInputV2: conv3dInputGradient,
  MaxPoolGrad: maxPoolGradient,
  // Slow there.
  Conv2DBackpropInput: conv2dInputGradient,
};

/** Marks a replaced kernel, in a way that the ESM and CommonJS builds both see. */
const REPLACED = Symbol.for('privgrad.replaced');

function replace(config: tf.KernelConfig): void {
  putKernel(Object.assign(config, { [REPLACED]: true }));
}

/** Whether {@link replaceWasmKernels} has run. */
export function areWasmKernelsReplaced(): boolean {
  return REPLACED in tf.getKernel(tf.BatchMatMul, 'wasm');
}

/** Adds the gradient kernels that `wasm` lacks, and replaces those that are wrong or slow. */
export function replaceWasmKernels(): void {
  for (const [kernelName, kernel] of Object.entries(KERNELS)) {
    const kernelFunc: tf.KernelFunc = ({ inputs, attrs }) =>
      kernel(inputs as never, attrs as never);
    replace({ kernelName, backendName: 'wasm', kernelFunc });
  }
  for (const name of [
    tf.Conv2D,
    tf.FusedConv2D,
    tf.DepthwiseConv2dNative,
    tf.FusedDepthwiseConv2D,
  ]) {
    const convolution = tf.getKernel(name, 'wasm');
    replace({ ...convolution, kernelFunc: withExplicitPadding(convolution.kernelFunc) });
  }
  const product = tf.getKernel(tf.BatchMatMul, 'wasm');
  replace({ ...product, kernelFunc: fastMatMul(product.kernelFunc) });
}
