// Projects every example's gradient on a direction, without forming any of those gradients.
import * as tf from '@tensorflow/tfjs';
import { withSecondDerivatives } from '../tfjs/second-derivatives';
import { offTape, pullBack, withOpenTape } from '../tfjs/tape';

/** One recorded forward and backward pass over some rows. Its methods may be called many times. */
interface Pass {
  readonly losses: tf.Tensor1D;
  /**
   * Each row's ⟨gradient, direction⟩. The direction spans all the variables, flattened and joined.
   */
  project(direction: () => tf.Tensor): tf.Tensor1D;
  /** For each variable, the sum over the rows of factor × gradient. */
  sum(factors: tf.Tensor1D): tf.Tensor[];
}

/**
 * Gives `consume` directional derivatives of each row's loss, without forward-mode differentiation.
 *
 * The backward pass is a linear map from weights on the rows to a gradient. Its transpose takes a
 * direction v to the ⟨gᵢ, v⟩, and differentiating the backward pass applies that transpose.
 */
export function withPass(
  lossesOf: () => tf.Tensor1D,
  variables: readonly tf.Variable[],
  consume: (pass: Pass) => tf.Tensor[],
): tf.Tensor[] {
  const run = (): tf.Tensor[] => {
    const losses = lossesOf();
    const ones = tf.ones(losses.shape);
    const sum: Pass['sum'] = (factors) => pullBack(losses, variables, factors);
    const flat = tf.concat(sum(ones as tf.Tensor1D).map((part) => tf.reshape(part, [-1])));
    const project: Pass['project'] = (direction) =>
      offTape(ones, () => pullBack(flat, [ones], direction())[0] as tf.Tensor1D);
    return consume({ losses, project, sum });
  };
  return tf.tidy(() => withSecondDerivatives(() => withOpenTape(run)));
}
