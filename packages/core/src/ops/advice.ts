import * as tf from '@tensorflow/tfjs';
import { passedOverBetterBackend } from '../tfjs/stock-backends';
import { capabilities } from './current-backend';

const IN_NODE =
  'install privgrad if you lack it and call its useBestBackend() first, or use @privgrad/kernels';
const IN_A_BROWSER =
  'enable WebGL, or install privgrad and call its useBestBackend() first, which can use WebAssembly';

let silenced = false;

/**
 * One line on how to get a fast backend, if the current one is slow. It is given once in a program,
 * and not to a user who chose the slow backend over a better one that is registered.
 */
export function slowBackendAdvice(): string | undefined {
  if (silenced || !capabilities().slow || passedOverBetterBackend()) return undefined;
  silenced = true;
  return (
    `Training on the backend ${tf.getBackend()}, which is plain JavaScript and slow. ` +
    `For a fast one, ${tf.env().getBool('IS_BROWSER') ? IN_A_BROWSER : IN_NODE}.`
  );
}

/** Turns {@link slowBackendAdvice} off, for code that chooses the backend and explains its choice. */
export function silenceSlowBackendAdvice(): void {
  silenced = true;
}
