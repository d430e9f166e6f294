import * as tf from '@tensorflow/tfjs';

/** Throws the error that rules the current backend out. Its `cause` holds the reason alone. */
export function refuseBackend(reason: string): never {
  throw new Error(
    `The backend ${tf.getBackend()} cannot train privately here: ${reason}. Choose another with ` +
      'tf.setBackend, or call useBestBackend() from privgrad first.',
    { cause: new Error(reason) },
  );
}
