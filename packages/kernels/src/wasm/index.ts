import * as tf from '@tensorflow/tfjs';
import { conv3dFilterGradient, conv3dInputGradient } from '../portable/conv3d';
import { einsum } from '../portable/einsum';
import {
  avgPoolGradient,
  conv2dFilterGradient,
  conv2dInputGradient,
  depthwiseFilter,
  depthwiseInput,
  maxPoolGradient,
  segmentSum,
} from './gradients';
import { fastMatMul } from './matmul';
import { withExplicitPadding } from './padding';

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
  if (tf.getKernel(config.kernelName, 'wasm')) tf.unregisterKernel(config.kernelName, 'wasm');
  tf.registerKernel(Object.assign(config, { [REPLACED]: true }));
}

/**
 * Makes the `wasm` backend fit for training: adds the gradient kernels that it lacks, and replaces
 * those that are wrong or slow. Call it after importing `@tensorflow/tfjs-backend-wasm`, before or
 * after `tf.setBackend('wasm')`. A second call changes nothing.
 */
export function completeWasmBackend(): void {
  const stock = tf.getKernel(tf.BatchMatMul, 'wasm');
  if (!stock) {
    throw new Error(
      "The wasm backend is not loaded. Import '@tensorflow/tfjs-backend-wasm' before calling completeWasmBackend().",
    );
  }
  if (REPLACED in stock) return;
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
  replace({ ...stock, kernelFunc: fastMatMul(stock.kernelFunc) });
}
