// Writes to the registries of TensorFlow.js, through its public functions.
import * as tf from '@tensorflow/tfjs';

/** Registers a kernel in place of any of its name and backend, without the warning about that. */
export function putKernel(config: tf.KernelConfig): void {
  dropKernel(config.kernelName, config.backendName);
  tf.registerKernel(config);
}

/** Unregisters a kernel if there is one. */
export function dropKernel(kernelName: string, backendName: string): void {
  if (tf.getKernel(kernelName, backendName)) tf.unregisterKernel(kernelName, backendName);
}
