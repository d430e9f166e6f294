// Per-example gradients in factored form. A layer that applies a [d, p] weight at T positions of an
// example (time steps or pixels) has a gradient that is a sum of T outer products. The backward
// pass keeps the two sides of those products, which are often far smaller than the gradients.
import type { Shape } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type Geometry, filterGradients, patches, scatterRows } from '../ops/fused';
import { reshape } from '../ops/reshape';

/**
 * A matrix product. Row i's gradient is aᵢᵀsᵢ, where the layer's input `a` has shape [rows, T, d]
 * and its output gradient `s` has shape [rows, T, p].
 */
export interface ProductFactor {
  readonly kind: 'product';
  readonly a: tf.Tensor;
  readonly s: tf.Tensor;
}

/** A convolution: a product whose `a` is the patches of the input `x`, and whose `s` is `dy`. */
export interface ConvFactor {
  readonly kind: 'conv';
  readonly x: tf.Tensor;
  readonly dy: tf.Tensor;
  readonly geometry: Geometry;
}

/** An embedding lookup: a product whose `a` is the ids, one-hot over a table of `count` rows. */
export interface LookupFactor {
  readonly kind: 'lookup';
  /** The rows × T ids. They can be asked for once the forward pass has ended. */
  readonly ids: () => Int32Array;
  readonly count: number;
  readonly s: tf.Tensor;
}

/** Gradients that are already instantiated, with the rows on axis 0, as for a bias. */
export interface DirectFactor {
  readonly kind: 'direct';
  readonly gradients: tf.Tensor;
}

/** The sum of the factors in `uses`, times a public number for each coordinate. */
export interface ScaledFactor {
  readonly kind: 'scaled';
  readonly uses: readonly GradientFactor[];
  readonly scale: tf.Tensor;
}

/**
 * What one use of a variable in the forward pass adds to every row's gradient, in factored form. It
 * is raw private data. Treat it as opaque, and change it with `projectUses`, `scaleUses` or
 * `transformUses`.
 */
export type GradientFactor =
  ProductFactor | ConvFactor | LookupFactor | DirectFactor | ScaledFactor;

/** A factor that can be written as aᵀs, so that a ghost norm applies to it. */
export type ProductLike = ProductFactor | ConvFactor | LookupFactor;

export function isProductLike(factor: GradientFactor): factor is ProductLike {
  return factor.kind !== 'direct' && factor.kind !== 'scaled';
}

/** Views a tensor as [rows, T, last axis], with all the axes between them flattened into T. */
export function asSequence(x: tf.Tensor): tf.Tensor {
  return reshape(x, [x.shape[0], -1, x.shape.at(-1)!]);
}

/** T (`positions`), d and p of a factor, seen as a product. */
export function sizesOf(factor: ProductLike): { positions: number; d: number; p: number } {
  const s = factor.kind === 'conv' ? factor.dy : factor.s;
  const p = s.shape.at(-1)!;
  const positions = s.size / s.shape[0] / p;
  if (factor.kind === 'product') return { positions, d: factor.a.shape[2]!, p };
  if (factor.kind === 'lookup') return { positions, d: factor.count, p };
  return {
    positions,
    d: factor.geometry.window.reduce((a, b) => a * b, factor.x.shape.at(-1)!),
    p,
  };
}

/** Forms the matrix `a` that a convolution or a lookup leaves implicit. */
function asProduct(factor: ProductLike): ProductFactor {
  if (factor.kind === 'product') return factor;
  if (factor.kind === 'conv') {
    return { kind: 'product', a: patches(factor.x, factor.geometry), s: asSequence(factor.dy) };
  }
  const ids = factor.ids();
  const oneHot = new Float32Array(ids.length * factor.count);
  ids.forEach((id, i) => (oneHot[i * factor.count + id] = 1));
  const a = tf.tensor(oneHot, [factor.s.shape[0], factor.s.shape[1]!, factor.count]);
  return { kind: 'product', a, s: factor.s };
}

/**
 * The sum of several factors as one product, concatenated along T. Its norm includes the cross
 * terms between the uses of a shared weight, which adding their squared norms would miss.
 */
export function joinProducts(factors: readonly ProductLike[]): ProductFactor {
  const products = factors.map(asProduct);
  const join = (key: 'a' | 's'): tf.Tensor =>
    products.length === 1
      ? reshape(products[0][key], products[0][key].shape)
      : tf.concat(
          products.map((product) => product[key]),
          1,
        );
  return { kind: 'product', a: join('a'), s: join('s') };
}

/** Every row's gradient from one factor. The rows come first, and the rest may have any shape. */
function gradientsOf(factor: GradientFactor, shape: Shape): tf.Tensor {
  switch (factor.kind) {
    case 'direct':
      return factor.gradients;
    case 'product':
      return tf.matMul(factor.a, factor.s, true);
    case 'conv':
      return filterGradients(factor.x, factor.dy, factor.geometry);
    case 'lookup': {
      const [rows, positions, width] = factor.s.shape as number[];
      const targets = factor.ids().map((id, i) => Math.floor(i / positions) * factor.count + id);
      const values = reshape(factor.s, [-1, width]);
      return scatterRows(values, tf.tensor1d(targets, 'int32'), rows * factor.count);
    }
    case 'scaled': {
      const gradients = instantiate(factor.uses, shape);
      const flat = reshape(gradients, [gradients.shape[0], -1]);
      return tf.mul(flat, reshape(factor.scale, [-1]));
    }
  }
}

/** Forms every row's gradient, as [rows, ...shape]: the sum of one or more factors. */
export function instantiate(factors: readonly GradientFactor[], shape: Shape): tf.Tensor {
  return tf.tidy(() => {
    const products = factors.filter((factor) => factor.kind === 'product');
    const terms: GradientFactor[] = factors.filter((factor) => factor.kind !== 'product');
    if (products.length > 0) terms.push(joinProducts(products));
    let total: tf.Tensor | undefined;
    for (const factor of terms) {
      const earlier = total;
      total = tf.tidy(() => {
        const term = reshape(gradientsOf(factor, shape), [-1, ...shape]);
        return earlier ? tf.add(earlier, term) : term;
      });
      earlier?.dispose();
    }
    return total!;
  });
}

/** Another name for {@link GradientFactor}. */
export type Use = GradientFactor;
