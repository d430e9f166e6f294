import * as tf from '@tensorflow/tfjs';
import { prepareBackend } from './current-backend';
import { refuseBackend } from './refusal';

/** Large enough for a GPU to use its matrix units. */
const SIZE = 64;
/** Exact in float32; half precision and TensorFloat-32 round it to 1. */
const FINE = 1 + 2 ** -20;

/**
 * Throws, with the reason as its cause, unless the current backend computes in float32 and carries NaN and
 * infinity through a norm. The clipping bounds assume both, and graphics drivers promise neither.
 * It also refuses a declaration that makes no sense, and calls the declaration's `prepare`.
 * Every run starts with this check, since a program can replace a kernel at any time.
 */
export async function checkBackend(): Promise<void> {
  prepareBackend();
  const values = new Float32Array(SIZE * SIZE);
  [FINE, NaN, Infinity].forEach((value, row) => (values[row * SIZE] = value));
  const norms = tf.tidy(() => {
    const product = tf.matMul(tf.tensor2d(values, [SIZE, SIZE]), tf.eye(SIZE));
    return tf.sum(tf.square(product), 1);
  });
  const [fine, ...others] = await norms.data().finally(() => norms.dispose());
  if (!(Math.abs(fine - FINE ** 2) < 2 ** -21)) refuseBackend('it does not compute in float32');
  if (others.slice(0, 2).some(Number.isFinite)) refuseBackend('it loses NaN or infinity');
}
