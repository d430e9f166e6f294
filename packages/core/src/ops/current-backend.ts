import * as tf from '@tensorflow/tfjs';
import { stockDeclaration } from '../tfjs/stock-backends';
import type { BackendDeclaration, Capabilities } from './declaration';
import { type Declared, readDeclaration } from './read-declaration';

type Backend = tf.KernelBackend & { readonly privgradDeclaration?: BackendDeclaration };

/** Each backend's declaration is read once, and again only if another object replaces it. */
const readings = new WeakMap<Backend, { own?: BackendDeclaration; declared: Declared }>();

/** What the current backend declares. It throws if the declaration makes no sense. */
export function currentDeclaration(): Declared {
  const backend: Backend = tf.backend();
  const own = backend.privgradDeclaration;
  const reading = readings.get(backend);
  if (reading && reading.own === own) return reading.declared;
  const declared = readDeclaration(own === undefined ? (stockDeclaration() ?? {}) : own);
  readings.set(backend, { own, declared });
  return declared;
}

/** What the current backend can do. Ask this, and never for the backend's name. */
export function capabilities(): Capabilities {
  return currentDeclaration().capabilities;
}

/**
 * Checks the current backend's declaration and calls its `prepare`. `checkBackend` does this before
 * every run; call it before other work that runs a model as training would.
 */
export function prepareBackend(): void {
  currentDeclaration().prepare();
}
