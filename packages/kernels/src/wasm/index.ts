import * as tf from '@tensorflow/tfjs';
import { einsum } from '../portable/einsum';
import { conv2dFilterGradient, depthwiseFilter, depthwiseInput, segmentSum } from './gradients';
import { fastMatMul } from './matmul';

const MISSING: Record<string, (inputs: never, attrs: never) => tf.Tensor> = {
  Conv2DBackpropFilter: conv2dFilterGradient,
  DepthwiseConv2dNativeBackpropFilter: depthwiseFilter,
  DepthwiseConv2dNativeBackpropInput: depthwiseInput,
  Einsum: einsum,
  UnsortedSegmentSum: segmentSum,
};

/** Marks a replaced kernel, in a way that the ESM and CommonJS builds both see. */
const REPLACED = Symbol.for('privgrad.replaced');

/**
 * Gives the `wasm` backend the kernels that training needs, and faster transposed and batched
 * matrix products. Call it after importing `@tensorflow/tfjs-backend-wasm`, before or after
 * `tf.setBackend('wasm')`. A second call changes nothing.
 */
export function completeWasmBackend(): void {
  const stock = tf.getKernel(tf.BatchMatMul, 'wasm');
  if (!stock) {
    throw new Error(
      "The wasm backend is not loaded. Import '@tensorflow/tfjs-backend-wasm' before calling completeWasmBackend().",
    );
  }
  if (REPLACED in stock) return;
  for (const [kernelName, kernel] of Object.entries(MISSING)) {
    if (tf.getKernel(kernelName, 'wasm')) continue;
    const kernelFunc: tf.KernelFunc = ({ inputs, attrs }) =>
      kernel(inputs as never, attrs as never);
    tf.registerKernel({ kernelName, backendName: 'wasm', kernelFunc });
  }
  const replacement = { ...stock, kernelFunc: fastMatMul(stock.kernelFunc), [REPLACED]: true };
  tf.unregisterKernel(tf.BatchMatMul, 'wasm');
  tf.registerKernel(replacement);
}
