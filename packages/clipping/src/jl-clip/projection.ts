import * as tf from '@tensorflow/tfjs';
import { withTransposes } from './transposes';

/** One forward and backward pass over some rows, which can be questioned many times. */
export interface Pass {
  readonly losses: tf.Tensor1D;
  /** Each row's gradient times a direction over all the variables, flattened and joined. */
  project(direction: () => tf.Tensor): tf.Tensor1D;
  /** For each variable, the sum over the rows of factor × gradient. */
  sum(factors: tf.Tensor1D): tf.Tensor[];
}

/** Differentiates a tensor that is already on the tape. What it does not depend on gets zeros. */
function pullBack(y: tf.Tensor, xs: readonly tf.Tensor[], dy: tf.Tensor): tf.Tensor[] {
  const { grads } = tf.engine().gradients(() => y, [...xs], dy, true);
  return xs.map((x, i) => grads[i] ?? tf.zerosLike(x));
}

/** Keeps the operations of `f` off the tape, and so their tensors out of memory. */
function untaped<T extends tf.Tensor>(anchor: tf.Tensor, f: () => T): T {
  return tf.customGrad(() => ({ value: f(), gradFunc: () => tf.zerosLike(anchor) }))(anchor);
}

/** Holds one tape open around `f`, so that gradients taken inside it are themselves recorded. */
function onOneTape(f: () => tf.Tensor[]): tf.Tensor[] {
  let kept: tf.Tensor[] = [];
  let failure: { error: unknown } | undefined;
  tf.grad((x) => {
    // An error that passed through tf.grad would leave the tape's tensors behind.
    try {
      kept = f().map((tensor) => tf.keep(tf.clone(tensor)));
    } catch (error) {
      failure = { error };
    }
    return tf.neg(x);
  })(tf.scalar(0));
  if (failure) throw failure.error;
  const results = kept.map((tensor) => tf.clone(tensor));
  tf.dispose(kept);
  return results;
}

/**
 * Gives `use` directional derivatives of each row's loss, without forward-mode differentiation.
 *
 * The backward pass is a linear map from weights on the rows to a gradient. Its transpose takes a
 * direction v to the ⟨gᵢ, v⟩, and differentiating the backward pass applies that transpose.
 */
export function withPass(
  lossesOf: () => tf.Tensor1D,
  variables: readonly tf.Variable[],
  use: (pass: Pass) => tf.Tensor[],
): tf.Tensor[] {
  const run = (): tf.Tensor[] => {
    const losses = lossesOf();
    const ones = tf.ones(losses.shape);
    const sum: Pass['sum'] = (factors) => pullBack(losses, variables, factors);
    const flat = tf.concat(sum(ones as tf.Tensor1D).map((part) => tf.reshape(part, [-1])));
    const project: Pass['project'] = (direction) =>
      untaped(ones, () => pullBack(flat, [ones], direction())[0] as tf.Tensor1D);
    return use({ losses, project, sum });
  };
  return tf.tidy(() => withTransposes(() => onOneTape(run)));
}
