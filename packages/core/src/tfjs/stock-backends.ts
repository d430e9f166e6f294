// TensorFlow.js's own backends cannot declare themselves, so they are known here by name.
import * as tf from '@tensorflow/tfjs';
import type { BackendDeclaration } from '../ops/declaration';

const STOCK_DECLARATIONS = new Map<string, BackendDeclaration>([
  ['cpu', { capabilities: { cheapReads: true, broadcastsPrelu: true, slow: true } }],
  ['wasm', { capabilities: { cheapReads: true, fastIdentityConvolution: true } }],
  ['webgl', { capabilities: { broadcastsPrelu: true } }],
  ['webgpu', { capabilities: { broadcastsPrelu: true } }],
  ['tensorflow', { capabilities: { broadcastsPrelu: true } }],
]);

/** The declaration that we make for the current backend, if it is one of TensorFlow.js's own. */
export function stockDeclaration(): BackendDeclaration | undefined {
  return STOCK_DECLARATIONS.get(tf.getBackend());
}

/** Whether a backend is registered that TensorFlow.js would have preferred to the current one. */
export function passedOverBetterBackend(): boolean {
  const registered = tf.engine().registryFactory;
  const current = registered[tf.getBackend()].priority;
  // Every browser has `webgl` registered, whether or not it can start.
  const canStart = (name: string): boolean => name !== 'webgl' || tf.env().getBool('HAS_WEBGL');
  return Object.entries(registered).some(
    ([name, { priority }]) => priority > current && canStart(name),
  );
}
