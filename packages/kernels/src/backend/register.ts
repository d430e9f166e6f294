import * as tf from '@tensorflow/tfjs';
import { type Addon, loadAddon } from './addon';
import { BACKEND_NAME, NativeBackend } from './backend';
import { KERNELS } from '../kernels/all';
import { crossEntropyGradientConfig } from '../kernels/cross-entropy';
import { registerLstmShortcut } from '../patches/lstm-layer';
import { registerShortcuts } from '../patches/gradients';

/** Whether the backend is there to be chosen, and if not, why. */
export type Registration = { ok: true } | { ok: false; reason: string };

/** Above `cpu` (1) and `wasm` (2), below `tfjs-node` (3). */
const PRIORITY = 2.5;

function registerKernels(): void {
  const register = (kernelName: string, kernelFunc: tf.KernelFunc): void => {
    if (tf.getKernel(kernelName, BACKEND_NAME)) return;
    tf.registerKernel({ kernelName, backendName: BACKEND_NAME, kernelFunc });
  };
  for (const [name, kernel] of Object.entries(KERNELS)) {
    const stock = tf.getKernel(name, 'cpu')?.kernelFunc;
    register(name, (call) => {
      const backend = call.backend as NativeBackend;
      return (
        backend.operate(() => kernel(backend, call.inputs as never, call.attrs as never)) ??
        stock(call)
      );
    });
  }
  for (const { kernelName, kernelFunc } of tf.getKernelsForBackend('cpu'))
    register(kernelName, kernelFunc);
}

function explain(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  return code === 'MODULE_NOT_FOUND'
    ? `the native addon has not been built or installed; allow the optional package @privgrad/kernels-${process.platform}-${process.arch}, or install Rust (https://rustup.rs) and run scripts/build-native.mjs in @privgrad/kernels`
    : `the native addon failed to load: ${String(message).split('\n')[0]}`;
}

/**
 * Registers the backend `privgrad`, for `tf.setBackend('privgrad')` to choose. It can be called
 * again, and reports a missing or broken addon instead of throwing.
 */
export function registerNativeBackend(): Registration {
  if (tf.findBackendFactory(BACKEND_NAME)) return { ok: true };
  let addon: Addon;
  try {
    addon = loadAddon();
  } catch (error) {
    return { ok: false, reason: explain(error) };
  }
  registerKernels();
  registerShortcuts();
  registerLstmShortcut();
  tf.registerGradient(crossEntropyGradientConfig);
  tf.registerBackend(BACKEND_NAME, () => new NativeBackend(addon), PRIORITY);
  return { ok: true };
}
