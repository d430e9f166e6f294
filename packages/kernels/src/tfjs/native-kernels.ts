// Fills the registry under the native backend's own name. No other backend's entries are changed.
import * as tf from '@tensorflow/tfjs';
import { BACKEND_NAME, type NativeBackend } from '../backend/backend';
import { KERNELS } from '../kernels/all';
import { FUSED_KERNELS } from '../kernels/fused';
import { crossEntropyGradientConfig } from '../kernels/fused/cross-entropy';
import type { Kernel } from '../kernels/kernel';
import { withCpuResults } from './engine';
import { dropKernel, putKernel } from './registry';
import { isStock, rememberStock } from './stock';

/** Each kernel that this file registered, and its `cpu` twin. Any other is a user's, and stays. */
const madeFrom = new WeakMap<tf.KernelConfig, tf.KernelConfig | undefined>();
/** Stock `cpu` kernels. One stays in use here after a user has unregistered it from `cpu`. */
const stockKernels = new Map<string, tf.KernelFunc>();

/** The backend's declaration describes these, and the clipping bound relies on it. They stay native. */
const DECLARED = new Set<string>([
  ...Object.keys(FUSED_KERNELS),
  ...[tf.BatchMatMul, tf._FusedMatMul, tf.UnsortedSegmentSum],
]);

function nativeKernel(name: string, kernel: Kernel): tf.KernelFunc {
  return (call) => {
    const backend = call.backend as NativeBackend;
    const result = backend.operate(() =>
      kernel(backend, call.inputs as never, call.attrs as never),
    );
    if (result) return result;
    const stock = stockKernels.get(name);
    if (!stock) throw new Error(`These inputs of ${name} need its cpu kernel, which was removed.`);
    return stock(call);
  };
}

/** A user's kernel may keep an input's array or read its whole buffer, so none may be pooled. */
function usersKernel(config: tf.KernelConfig): tf.KernelFunc {
  return (call) => {
    const backend = call.backend as NativeBackend;
    for (const input of Object.values(call.inputs)) if (input) backend.unpool(input.dataId);
    return withCpuResults(config.kernelFunc(call), (dataId) => !backend.data.has(dataId));
  };
}

function ownOrStockKernel(name: string): tf.KernelFunc | undefined {
  return Object.hasOwn(KERNELS, name) ? nativeKernel(name, KERNELS[name]) : stockKernels.get(name);
}

/**
 * A user's `cpu` kernel comes first, unless the name is `DECLARED`; then the native one, then the
 * stock one.
 */
function kernelFor(name: string, onCpu: tf.KernelConfig | undefined): tf.KernelFunc | undefined {
  if (!onCpu) return ownOrStockKernel(name);
  const [users, stock] = [usersKernel(onCpu), onCpu.kernelFunc];
  if (isStock(stock)) stockKernels.set(name, stock);
  if (DECLARED.has(name)) return ownOrStockKernel(name);
  if (!isStock(stock)) return users;
  const usual = ownOrStockKernel(name)!;
  // A user can also replace the function inside the registered object, which nothing announces.
  return (call) => (onCpu.kernelFunc === stock ? usual(call) : users(call));
}

/** Brings the backend's kernel of one name up to date with `cpu`. */
export function updateKernel(kernelName: string): void {
  const [registered, onCpu] = [BACKEND_NAME, 'cpu'].map((name) => tf.getKernel(kernelName, name));
  if (registered && (!madeFrom.has(registered) || madeFrom.get(registered) === onCpu)) return;
  const kernelFunc = kernelFor(kernelName, onCpu);
  if (!kernelFunc) return dropKernel(kernelName, BACKEND_NAME);
  const config = { ...onCpu, kernelName, backendName: BACKEND_NAME, kernelFunc };
  madeFrom.set(config, onCpu);
  putKernel(config);
}

/** As {@link updateKernel}, for every kernel. */
export function updateKernels(): void {
  const registered = ['cpu', BACKEND_NAME].flatMap((name) => tf.getKernelsForBackend(name));
  const names = [...Object.keys(KERNELS), ...registered.map(({ kernelName }) => kernelName)];
  new Set(names).forEach(updateKernel);
}

/** Registers the backend's kernels. TensorFlow.js calls `onSwitch` at each switch to the backend. */
export function registerKernels(onSwitch: () => void): void {
  rememberStock(tf.getKernelsForBackend('cpu').map(({ kernelFunc }) => kernelFunc));
  updateKernels();
  tf.registerGradient(crossEntropyGradientConfig);
  // A kernel's set-up is the only notice of `tf.setBackend` that a started backend gets.
  putKernel({
    kernelName: 'PrivgradSetUp',
    backendName: BACKEND_NAME,
    kernelFunc: () => [],
    setupFunc: onSwitch,
  });
}
