import type { Named, Shape, Step } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import {
  type Factored,
  type GradientFactor,
  asSequence,
  instantiate,
  isFactored,
  joinProducts,
} from './factors';

/**
 * Changes each row's gradient before its norm is taken. Norms and sums are then those of the
 * result. The map may depend on public and released values only, and must treat each row alone.
 */
export interface GradientMap {
  /** The tensors that take the place of a variable's gradient. Names must be unique. */
  shapes(variable: tf.Variable, step: Step): Named<Shape>;
  /**
   * Those tensors, from the variable's uses (one or more). To leave a variable as it is, give
   * `{ [variable.name]: uses }`. It runs inside `tf.tidy`, perhaps more than once for a chunk.
   */
  uses(
    variable: tf.Variable,
    uses: readonly GradientFactor[],
    step: Step,
  ): Named<readonly GradientFactor[]>;
  /** The memory that the map needs for each row, if it instantiates gradients. */
  readonly bytesPerRow?: number;
}

/** Public matrices on either side of a gradient of shape [d, p]. */
export interface Projection {
  /** Of shape [d, r]. */
  readonly left?: tf.Tensor;
  /** Of shape [p, r]. */
  readonly right?: tf.Tensor;
}

/** Multiplies the last axis of a [rows, T, ·] tensor by a matrix. */
function times(x: tf.Tensor, matrix?: tf.Tensor): tf.Tensor {
  if (!matrix) return x;
  const product = tf.matMul(tf.reshape(x, [-1, x.shape[2]!]), matrix);
  return tf.reshape(product, [x.shape[0], x.shape[1]!, -1]);
}

function projectFactored(use: Factored, { left, right }: Projection): GradientFactor {
  if (use.kind === 'lookup') {
    const s = times(use.s, right);
    if (!left) return { ...use, s };
    const a = tf.gather(left, tf.tensor1d(use.ids(), 'int32'));
    return { kind: 'product', a: tf.reshape(a, [s.shape[0], s.shape[1]!, -1]), s };
  }
  if (use.kind === 'conv' && !left) {
    const dy = tf.reshape(times(asSequence(use.dy), right), [...use.dy.shape.slice(0, -1), -1]);
    return { ...use, dy };
  }
  const { a, s } = joinProducts([use]);
  return { kind: 'product', a: times(a, left), s: times(s, right) };
}

/**
 * leftᵀ · G · right, where G is a row's gradient of this shape, seen as a matrix whose columns
 * are its last axis. The factors of G are projected, so G itself is not formed.
 */
export function projectUses(
  uses: readonly GradientFactor[],
  shape: Shape,
  projection: Projection,
): GradientFactor[] {
  return uses.map((use): GradientFactor => {
    if (isFactored(use)) return projectFactored(use, projection);
    let gradients = times(asSequence(instantiate([use], shape)), projection.right);
    if (projection.left) {
      const flip = (x: tf.Tensor): tf.Tensor => tf.transpose(x, [0, 2, 1]);
      gradients = flip(times(flip(gradients), projection.left));
    }
    return { kind: 'direct', gradients };
  });
}

/**
 * Each row's gradient times `scale`, which has the gradient's shape. A dense layer on flat rows
 * stays factored; any other gradient is instantiated.
 */
export function scaleUses(uses: readonly GradientFactor[], scale: tf.Tensor): GradientFactor[] {
  return [{ kind: 'scaled', uses, scale }];
}

/**
 * Instantiates the gradients, as [rows, ...shape], and applies any function that treats each row
 * alone. A row with a non-finite gradient still adds zero, whatever the function makes of it.
 */
export function transformUses(
  uses: readonly GradientFactor[],
  shape: Shape,
  transform: (gradients: tf.Tensor) => tf.Tensor,
): GradientFactor[] {
  const gradients = tf.tidy(() => {
    const whole = instantiate(uses, shape);
    const rows = whole.shape[0];
    // 0 for a finite row and NaN for any other.
    const taint = tf.sum(tf.mul(tf.reshape(whole, [rows, -1]), 0), 1, true);
    return tf.add(tf.reshape(transform(whole), [rows, -1]), taint);
  });
  return [{ kind: 'direct', gradients }];
}
