import * as tf from '@tensorflow/tfjs';
import { convertSharedCasts } from '../patches/shared-casts';
import { fallBackOnCpuKernels } from '../patches/wasm-fallback';
import { areWasmKernelsReplaced, replaceWasmKernels } from '../patches/wasm-kernels';

/**
 * Makes the `wasm` backend fit for training: adds the gradient kernels that it lacks, replaces those
 * that are wrong or slow, and lets it use tensors and kernels that were made for `cpu`. Call it after
 * importing `@tensorflow/tfjs-backend-wasm`, before or after `tf.setBackend('wasm')`. A second call
 * changes nothing.
 */
export function completeWasmBackend(): void {
  if (!tf.getKernel(tf.BatchMatMul, 'wasm')) {
    throw new Error(
      "The wasm backend is not loaded. Import '@tensorflow/tfjs-backend-wasm' before calling completeWasmBackend().",
    );
  }
  if (areWasmKernelsReplaced()) return;
  replaceWasmKernels();
  convertSharedCasts('wasm');
  fallBackOnCpuKernels();
}
