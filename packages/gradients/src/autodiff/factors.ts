import type { Shape } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type Geometry, filterGradients, patches, scatterRows } from '../ops/fused';
import { reshape } from '../ops/reshape';

/** Row i's gradient is aᵢᵀsᵢ, for `a` of shape [rows, T, d] and `s` of shape [rows, T, p]. */
export interface ProductFactor {
  readonly kind: 'product';
  readonly a: tf.Tensor;
  readonly s: tf.Tensor;
}

/** A product whose `a` is the patches of `x`. */
export interface ConvFactor {
  readonly kind: 'conv';
  readonly x: tf.Tensor;
  readonly dy: tf.Tensor;
  readonly geometry: Geometry;
}

/** A product whose `a` is one-hot, with `count` columns. */
export interface LookupFactor {
  readonly kind: 'lookup';
  readonly ids: () => Int32Array;
  readonly count: number;
  readonly s: tf.Tensor;
}

/** The gradients themselves, with the rows first. */
export interface DirectFactor {
  readonly kind: 'direct';
  readonly gradients: tf.Tensor;
}

/** The sum of other uses, times a public number for each coordinate. */
export interface ScaledFactor {
  readonly kind: 'scaled';
  readonly uses: readonly GradientFactor[];
  readonly scale: tf.Tensor;
}

/**
 * One term of every row's gradient of a variable, in factored form. It is raw private data.
 * Treat it as opaque, and change it with `projectUses`, `scaleUses` or `transformUses`.
 */
export type GradientFactor =
  ProductFactor | ConvFactor | LookupFactor | DirectFactor | ScaledFactor;

export type Factored = ProductFactor | ConvFactor | LookupFactor;

export function isFactored(use: GradientFactor): use is Factored {
  return use.kind !== 'direct' && use.kind !== 'scaled';
}

/** Views a tensor as [rows, positions, last axis]. */
export function asSequence(x: tf.Tensor): tf.Tensor {
  return reshape(x, [x.shape[0], -1, x.shape.at(-1)!]);
}

/** T, d and p of a use, seen as a product. */
export function sizesOf(use: Factored): { positions: number; d: number; p: number } {
  const s = use.kind === 'conv' ? use.dy : use.s;
  const p = s.shape.at(-1)!;
  const positions = s.size / s.shape[0] / p;
  if (use.kind === 'product') return { positions, d: use.a.shape[2]!, p };
  if (use.kind === 'lookup') return { positions, d: use.count, p };
  return { positions, d: use.geometry.window.reduce((a, b) => a * b, use.x.shape.at(-1)!), p };
}

function asProduct(use: Factored): ProductFactor {
  if (use.kind === 'product') return use;
  if (use.kind === 'conv') {
    return { kind: 'product', a: patches(use.x, use.geometry), s: asSequence(use.dy) };
  }
  const ids = use.ids();
  const hot = new Float32Array(ids.length * use.count);
  ids.forEach((id, i) => (hot[i * use.count + id] = 1));
  const a = tf.tensor(hot, [use.s.shape[0], use.s.shape[1]!, use.count]);
  return { kind: 'product', a, s: use.s };
}

/** Joins uses along the positions, so that norms include the terms between them. */
export function joinProducts(uses: readonly Factored[]): ProductFactor {
  const products = uses.map(asProduct);
  const join = (key: 'a' | 's'): tf.Tensor =>
    products.length === 1
      ? reshape(products[0][key], products[0][key].shape)
      : tf.concat(
          products.map((product) => product[key]),
          1,
        );
  return { kind: 'product', a: join('a'), s: join('s') };
}

function gradientsOf(use: GradientFactor, shape: Shape): tf.Tensor {
  switch (use.kind) {
    case 'direct':
      return use.gradients;
    case 'product':
      return tf.matMul(use.a, use.s, true);
    case 'conv':
      return filterGradients(use.x, use.dy, use.geometry);
    case 'lookup': {
      const [rows, positions, width] = use.s.shape as number[];
      const places = use.ids().map((id, i) => Math.floor(i / positions) * use.count + id);
      const values = reshape(use.s, [-1, width]);
      return scatterRows(values, tf.tensor1d(places, 'int32'), rows * use.count);
    }
    case 'scaled': {
      const gradients = instantiate(use.uses, shape);
      const flat = reshape(gradients, [gradients.shape[0], -1]);
      return tf.mul(flat, reshape(use.scale, [-1]));
    }
  }
}

/** Every row's gradient, as [rows, ...shape], from one or more uses. */
export function instantiate(uses: readonly GradientFactor[], shape: Shape): tf.Tensor {
  return tf.tidy(() => {
    const products = uses.filter((use) => use.kind === 'product');
    const terms: GradientFactor[] = uses.filter((use) => use.kind !== 'product');
    if (products.length > 0) terms.push(joinProducts(products));
    let total: tf.Tensor | undefined;
    for (const use of terms) {
      const earlier = total;
      total = tf.tidy(() => {
        const term = reshape(gradientsOf(use, shape), [-1, ...shape]);
        return earlier ? tf.add(earlier, term) : term;
      });
      earlier?.dispose();
    }
    return total!;
  });
}

/** Another name for {@link GradientFactor}. */
export type Use = GradientFactor;
