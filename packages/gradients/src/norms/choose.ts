// Picks the norm strategy for each tensor, from the engine and the sizes of its gradient factors.
import type { Shape } from '@privgrad/core';
import { ghostRoundings } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import {
  type ProductFactor,
  type GradientFactor,
  instantiate,
  isProductLike,
  joinProducts,
  sizesOf,
} from '../autodiff/factors';
import {
  type NormStrategy,
  storedGradientStrategy,
  storedProductStrategy,
  factoredStrategy,
  scaledStrategy,
  embeddingStrategy,
} from './strategies';
import { type Rows, rowsOfUnits, takeRows, unitMeans } from './units';

/**
 * How per-example norms are computed. Engines differ only in rounding and in dropout masks.
 *
 * - `auto`: one backward pass, with the quickest method for each variable.
 * - `mixed`: ghost norms where they take less memory than instantiated gradients: for a d × p
 *   kernel that is applied at T positions, where 2T² < d·p.
 * - `ghost`, `instantiate`: ghost norms, or instantiated gradients, wherever they apply.
 * - `two-pass`: one backward pass for the norms and one for the sums, holding no gradients between.
 * - `loop`: one example at a time, through the model's own code.
 */
export type Engine = 'auto' | 'mixed' | 'ghost' | 'instantiate' | 'two-pass' | 'loop';

/**
 * How to get the norm of a product aᵀs. `ghost` uses two Gram matrices. `keep` instantiates the
 * product and keeps it for the sum. `drop` instantiates it for its norm alone.
 */
type Method = 'ghost' | 'keep' | 'drop';

// The worst-case rounding error of a norm grows with the positions T. A little above these limits,
// even a well-behaved unit fails the check in `NormBounds` and is redone slowly, so change method first.
const MAX_GHOST_ERROR = 20_000;
const MAX_DROP_POSITIONS = 256;

/** The method for a [d, p] gradient that is a sum over this many positions. */
export function chooseMethod(engine: Engine, positions: number, d: number, p: number): Method {
  if (engine === 'ghost') return 'ghost';
  if (engine === 'instantiate') return 'keep';
  if (engine === 'mixed') return 2 * positions ** 2 < d * p ? 'ghost' : 'keep';
  if (positions === 1) return 'ghost';
  // Keep the gradients if they take at most twice the memory of their factors.
  if (d * p <= 2 * positions * (d + p)) return 'keep';
  if (positions * ghostRoundings(positions, d, p) <= MAX_GHOST_ERROR) return 'ghost';
  return positions <= MAX_DROP_POSITIONS ? 'drop' : 'keep';
}

/**
 * From a product for each row to one for each unit: the mean of its rows, concatenated along T. A
 * unit with fewer than `maxRows` rows is padded with its own first row at weight 0. Another unit's
 * row would not do, since it might hold a NaN.
 */
function productsByUnit({ a, s }: ProductFactor, data: Rows, maxRows: number): ProductFactor {
  if (!data.owners) return { kind: 'product', a, s };
  const unitRows = rowsOfUnits(data);
  const slots = <T>(fill: (own: number[], slot: number) => T): T[] =>
    unitRows.flatMap((own) => Array.from({ length: maxRows }, (_, slot) => fill(own, slot)));
  const rows = slots((own, slot) => own[slot] ?? own[0]);
  const shares = slots((own, slot) => (slot < own.length ? 1 / own.length : 0));
  const join = (x: tf.Tensor): tf.Tensor => tf.reshape(x, [data.units, -1, x.shape[2]!]);
  const weighted = tf.mul(takeRows(s, rows), tf.tensor(shares, [rows.length, 1, 1]));
  return { kind: 'product', a: join(takeRows(a, rows)), s: join(weighted) };
}

/**
 * The largest d + p at which the error bound of `scaledStrategy` stays within the allowed error.
 */
const MAX_SCALED_WIDTH = 2 ** 14;

/**
 * The strategy for one tensor's factors (one or more). It holds tensors of its own, so the factors
 * may be disposed.
 */
export function chooseStrategy(
  factors: readonly GradientFactor[],
  shape: Shape,
  data: Rows,
  engine: Engine,
): NormStrategy {
  const maxRows = data.owners
    ? rowsOfUnits(data).reduce((n, own) => Math.max(n, own.length), 1)
    : 1;
  if (factors.every((factor) => factor.kind === 'lookup')) return embeddingStrategy(factors, data);
  if (factors.every(isProductLike)) {
    const sizes = factors.map(sizesOf);
    const positions = maxRows * sizes.reduce((total, size) => total + size.positions, 0);
    const [{ d, p }] = sizes;
    const method = chooseMethod(engine, positions, d, p);
    if (method !== 'keep') {
      return factoredStrategy(
        productsByUnit(joinProducts(factors), data, maxRows),
        method === 'ghost',
      );
    }
    // With several rows to a unit, instantiate unit by unit if a gradient for each row would take
    // more memory than its factors. With one, convolutions have a quicker way, in `instantiate`.
    const asProducts =
      maxRows > 1
        ? (positions / maxRows) * (d + p) < d * p
        : factors.every((factor) => factor.kind === 'product');
    if (asProducts) {
      return storedProductStrategy(productsByUnit(joinProducts(factors), data, maxRows));
    }
  }
  // A scaled gradient stays factored only if it is a single outer product for each unit.
  const [first] = factors;
  if (first.kind === 'scaled' && factors.length * first.uses.length * maxRows === 1) {
    const [inner] = first.uses;
    if (inner.kind === 'product' && engine !== 'instantiate') {
      const { positions, d, p } = sizesOf(inner);
      if (positions === 1 && d + p <= MAX_SCALED_WIDTH) {
        return scaledStrategy(joinProducts([inner]), tf.reshape(first.scale, [d, p]));
      }
    }
  }
  return storedGradientStrategy(unitMeans(instantiate(factors, shape), data));
}
