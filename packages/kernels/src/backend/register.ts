import * as tf from '@tensorflow/tfjs';
import { installShortcuts, noteReplacedFunctions } from '../patches/install';
import { watchCpuKernels } from '../patches/kernel-registry';
import { registerKernels, updateKernel, updateKernels } from '../tfjs/native-kernels';
import { type Addon, loadAddon } from './addon';
import { BACKEND_NAME, NativeBackend } from './backend';
import { declareNative } from './declaration';
import { explainLoadFailure } from './load-failure';

/** Whether the backend is there to be chosen, and if not, why. */
export type Registration = { ok: true } | { ok: false; reason: string };

/** Above `cpu` (1) and `wasm` (2), below `tfjs-node` (3). */
const PRIORITY = 2.5;

function registerBackend(addon: Addon): void {
  let startsByDefault = false;
  registerKernels(() => {
    if (!startsByDefault) installShortcuts();
    startsByDefault = false;
  });
  const start = (): NativeBackend => {
    // `tf.setBackend` names the backend before starting it. A start by default names it afterwards.
    startsByDefault = tf.getBackend() == null;
    updateKernels();
    watchCpuKernels(BACKEND_NAME, updateKernel);
    const privgradDeclaration = declareNative(addon, installShortcuts);
    return Object.assign(new NativeBackend(addon), { privgradDeclaration });
  };
  tf.registerBackend(BACKEND_NAME, start, PRIORITY);
}

/**
 * Registers the backend `privgrad`, for `tf.setBackend('privgrad')` to choose, and patches
 * TensorFlow.js with its shortcuts for the LSTM layer and a few gradients. With `deferPatches`, the
 * shortcuts wait for `tf.setBackend('privgrad')`, a private run, or a call without that option.
 * It can be called again, and reports a missing or broken addon instead of throwing.
 */
export function registerNativeBackend(options?: { deferPatches?: boolean }): Registration {
  if (!tf.findBackendFactory(BACKEND_NAME)) {
    let addon: Addon;
    try {
      addon = loadAddon();
    } catch (error) {
      return { ok: false, reason: explainLoadFailure(error) };
    }
    noteReplacedFunctions();
    registerBackend(addon);
  }
  if (!options?.deferPatches) installShortcuts();
  return { ok: true };
}
