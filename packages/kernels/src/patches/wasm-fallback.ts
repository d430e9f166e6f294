// A kernel that `cpu` has and `wasm` lacks, such as a user's own, runs on `cpu`. The engine moves a
// tensor's data to whichever backend reads it.
import * as tf from '@tensorflow/tfjs';
import { withCpuResults } from '../tfjs/engine';
import { dropKernel, putKernel } from '../tfjs/registry';
import { watchCpuKernels } from './kernel-registry';

/** Complex numbers do not survive a move to `wasm` and back, so their kernels stay missing. */
const COMPLEX = new Set(['Complex', 'ComplexAbs', 'FFT', 'IFFT', 'Imag', 'Real']);

const fallbacks = new WeakSet<tf.KernelConfig>();

function updateFallback(kernelName: string): void {
  const registered = tf.getKernel(kernelName, 'wasm');
  if (COMPLEX.has(kernelName) || (registered && !fallbacks.has(registered))) return;
  const onCpu = tf.getKernel(kernelName, 'cpu');
  if (!onCpu) return dropKernel(kernelName, 'wasm');
  const config: tf.KernelConfig = {
    kernelName,
    backendName: 'wasm',
    kernelFunc: (call) =>
      withCpuResults(onCpu.kernelFunc({ ...call, backend: tf.findBackend('cpu') })),
    setupFunc: () => onCpu.setupFunc?.(tf.findBackend('cpu')),
  };
  fallbacks.add(config);
  putKernel(config);
}

/** Lets `wasm` use the `cpu` kernels that it has no counterpart for, now and as they come. */
export function fallBackOnCpuKernels(): void {
  for (const { kernelName } of tf.getKernelsForBackend('cpu')) updateFallback(kernelName);
  watchCpuKernels('wasm', updateFallback);
}
