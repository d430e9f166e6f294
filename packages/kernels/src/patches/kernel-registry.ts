// TensorFlow.js refuses an operation if the current backend has no kernel for it, before it calls
// that backend at all. A backend that stands in for `cpu` must therefore hear of each kernel as it comes.
import * as tf from '@tensorflow/tfjs';

type Listener = (kernelName: string) => void;

/** Shared by the ESM and CommonJS builds, so that the registry is wrapped once. */
const LISTENERS = Symbol.for('privgrad.cpuKernelListeners');
const CPU_PREFIX = 'cpu_';

type Registry = Map<string, tf.KernelConfig> & { [LISTENERS]?: Map<string, Listener> };

function wrap(registry: Registry): Map<string, Listener> {
  const listeners = new Map<string, Listener>();
  const announce = <T>(key: string, result: T): T => {
    if (key.startsWith(CPU_PREFIX)) listeners.forEach((call) => call(key.slice(CPU_PREFIX.length)));
    return result;
  };
  const [set, remove] = [registry.set.bind(registry), registry.delete.bind(registry)];
  registry.set = (key, config) => announce(key, set(key, config));
  registry.delete = (key) => announce(key, remove(key));
  return listeners;
}

/**
 * Calls `listener` after each `cpu` kernel is registered or unregistered, in place of any earlier
 * listener for `backendName`. The registry itself holds and gives just what it would have.
 */
export function watchCpuKernels(backendName: string, listener: Listener): void {
  const { _tfGlobals: globals } = tf.env().global as { _tfGlobals: Map<string, unknown> };
  const registry = globals.get('kernelRegistry') as Registry;
  (registry[LISTENERS] ??= wrap(registry)).set(backendName, listener);
}
