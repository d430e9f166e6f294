// Differentiates a backward pass, by relying on how TensorFlow.js nests gradient computations: an
// inner one shares the tape of the outer one, and is itself recorded on it.
import * as tf from '@tensorflow/tfjs';

/**
 * The gradients of `y`, which is already on the open tape, given the gradient `dy` of `y` itself.
 * Any of `xs` that `y` does not depend on gets zeros, where `tf.grads` would throw.
 */
export function pullBack(y: tf.Tensor, xs: readonly tf.Tensor[], dy: tf.Tensor): tf.Tensor[] {
  const { grads } = tf.engine().gradients(() => y, [...xs], dy, true);
  return xs.map((x, i) => grads[i] ?? tf.zerosLike(x));
}

/**
 * Keeps the operations of `run` off the tape, so that their tensors can be freed. That is how
 * `tf.customGrad` treats its body. `anchor` is any tensor, as it needs an input.
 */
export function offTape<T extends tf.Tensor>(anchor: tf.Tensor, run: () => T): T {
  return tf.customGrad(() => ({ value: run(), gradFunc: () => tf.zerosLike(anchor) }))(anchor);
}

/** Holds one tape open around `run`, by differentiating a dummy function that calls it. */
export function withOpenTape(run: () => tf.Tensor[]): tf.Tensor[] {
  let kept: tf.Tensor[] = [];
  let failure: { error: unknown } | undefined;
  tf.grad((x) => {
    // An error that passed through `tf.grad` would leak the tensors that the tape has saved.
    try {
      kept = run().map((tensor) => tf.keep(tf.clone(tensor)));
    } catch (error) {
      failure = { error };
    }
    return tf.neg(x);
  })(tf.scalar(0));
  if (failure) throw failure.error;
  // Unlike the kept tensors, these clones belong to the caller's `tf.tidy`.
  const results = kept.map((tensor) => tf.clone(tensor));
  tf.dispose(kept);
  return results;
}
