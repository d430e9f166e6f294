// Lets a plugin change the per-example gradients before they are clipped, where possible without
// instantiating them.
import type { Named, Shape, Step } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import {
  type ProductLike,
  type GradientFactor,
  asSequence,
  instantiate,
  isProductLike,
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
   * Computes those tensors from `uses`, which has a gradient factor for each use of the variable in
   * the forward pass, and at least one. To leave a variable as it is, give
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

/** Multiplies the last axis of a [rows, T, ·] tensor by a matrix, if one is given. */
function times(x: tf.Tensor, matrix?: tf.Tensor): tf.Tensor {
  if (!matrix) return x;
  const product = tf.matMul(tf.reshape(x, [-1, x.shape[2]!]), matrix);
  return tf.reshape(product, [x.shape[0], x.shape[1]!, -1]);
}

/**
 * Projects each side alone, since leftᵀ·aᵀs·right = (a·left)ᵀ(s·right). Without `left`, the factor
 * of a lookup or a convolution keeps its kind, and its `a` is never formed.
 */
function projectProductLike(factor: ProductLike, { left, right }: Projection): GradientFactor {
  if (factor.kind === 'lookup') {
    const s = times(factor.s, right);
    if (!left) return { ...factor, s };
    const a = tf.gather(left, tf.tensor1d(factor.ids(), 'int32'));
    return { kind: 'product', a: tf.reshape(a, [s.shape[0], s.shape[1]!, -1]), s };
  }
  if (factor.kind === 'conv' && !left) {
    const dy = tf.reshape(times(asSequence(factor.dy), right), [
      ...factor.dy.shape.slice(0, -1),
      -1,
    ]);
    return { ...factor, dy };
  }
  const { a, s } = joinProducts([factor]);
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
  return uses.map((factor): GradientFactor => {
    if (isProductLike(factor)) return projectProductLike(factor, projection);
    let gradients = times(asSequence(instantiate([factor], shape)), projection.right);
    if (projection.left) {
      const transpose = (x: tf.Tensor): tf.Tensor => tf.transpose(x, [0, 2, 1]);
      gradients = transpose(times(transpose(gradients), projection.left));
    }
    return { kind: 'direct', gradients };
  });
}

/**
 * Multiplies each row's gradient elementwise by `scale`, which has the gradient's shape. The
 * gradient of a dense layer on [rows, width] inputs stays factored; any other is instantiated.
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
    // 0 for a finite row and NaN for any other. Adding it keeps a non-finite row non-finite.
    const nanMarks = tf.sum(tf.mul(tf.reshape(whole, [rows, -1]), 0), 1, true);
    return tf.add(tf.reshape(transform(whole), [rows, -1]), nanMarks);
  });
  return [{ kind: 'direct', gradients }];
}
