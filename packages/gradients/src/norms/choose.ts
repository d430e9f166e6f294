import type { Shape } from '@privgrad/core';
import { ghostRoundings } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import {
  type ProductFactor,
  type GradientFactor,
  instantiate,
  isFactored,
  joinProducts,
  sizesOf,
} from '../autodiff/factors';
import {
  type NormStrategy,
  directForm,
  keptForm,
  productForm,
  scaledForm,
  sparseForm,
} from './strategies';
import { type Rows, rowsOfUnits, takeRows, unitMeans } from './units';

/**
 * How per-example norms are computed. Every engine gives the same result.
 *
 * - `auto`: one backward pass, with the quickest way for each variable.
 * - `mixed`: ghost norms where they take less memory than gradients (2T² < d·p).
 * - `ghost`, `instantiate`: that way wherever it applies.
 * - `two-pass`: one backward pass for the norms and one for the sums, keeping no records between.
 * - `loop`: one example at a time, through the model's own code.
 */
export type Engine = 'auto' | 'mixed' | 'ghost' | 'instantiate' | 'two-pass' | 'loop';

/** Gram matrices, gradients that are kept for the sum, or gradients dropped once measured. */
export type Method = 'ghost' | 'keep' | 'drop';

/** The method for a [d, p] gradient that is a sum over this many positions. */
export function chooseMethod(engine: Engine, positions: number, d: number, p: number): Method {
  if (engine === 'ghost') return 'ghost';
  if (engine === 'instantiate') return 'keep';
  if (engine === 'mixed') return 2 * positions ** 2 < d * p ? 'ghost' : 'keep';
  if (positions === 1) return 'ghost';
  if (d * p <= 2 * positions * (d + p)) return 'keep';
  // Past these sizes, even orthogonal terms would fail the worst-case rounding check and be redone.
  if (positions * ghostRoundings(positions, d, p) <= 20_000) return 'ghost';
  return positions <= 256 ? 'drop' : 'keep';
}

/** Joins a unit's rows along the positions. Short units repeat a row of their own, at weight 0. */
function byUnit({ a, s }: ProductFactor, data: Rows, most: number): ProductFactor {
  if (!data.owners) return { kind: 'product', a, s };
  const members = rowsOfUnits(data);
  const slots = <T>(fill: (own: number[], slot: number) => T): T[] =>
    members.flatMap((own) => Array.from({ length: most }, (_, slot) => fill(own, slot)));
  const rows = slots((own, slot) => own[slot] ?? own[0]);
  const shares = slots((own, slot) => (slot < own.length ? 1 / own.length : 0));
  const join = (x: tf.Tensor): tf.Tensor => tf.reshape(x, [data.units, -1, x.shape[2]!]);
  const weighted = tf.mul(takeRows(s, rows), tf.tensor(shares, [rows.length, 1, 1]));
  return { kind: 'product', a: join(takeRows(a, rows)), s: join(weighted) };
}

/** The widest layer whose scaled norms stay well within the rounding allowance. */
const SCALED_WIDTH = 2 ** 14;

/** The form for a tensor's uses (one or more). It holds new tensors only. */
export function formOf(
  uses: readonly GradientFactor[],
  shape: Shape,
  data: Rows,
  engine: Engine,
): NormStrategy {
  const most = data.owners ? rowsOfUnits(data).reduce((n, own) => Math.max(n, own.length), 1) : 1;
  if (uses.every((use) => use.kind === 'lookup')) return sparseForm(uses, data);
  if (uses.every(isFactored)) {
    const sizes = uses.map(sizesOf);
    const positions = most * sizes.reduce((total, size) => total + size.positions, 0);
    const [{ d, p }] = sizes;
    const method = chooseMethod(engine, positions, d, p);
    if (method !== 'keep') {
      return productForm(byUnit(joinProducts(uses), data, most), method === 'ghost');
    }
    // One gradient for each unit, where one for each row would take more memory than the records.
    const joined =
      most > 1 ? (positions / most) * (d + p) < d * p : uses.every((use) => use.kind === 'product');
    if (joined) return keptForm(byUnit(joinProducts(uses), data, most));
  }
  const [first] = uses;
  if (first.kind === 'scaled' && uses.length * first.uses.length * most === 1) {
    const [inner] = first.uses;
    if (inner.kind === 'product' && engine !== 'instantiate') {
      const { positions, d, p } = sizesOf(inner);
      if (positions === 1 && d + p <= SCALED_WIDTH) {
        return scaledForm(joinProducts([inner]), tf.reshape(first.scale, [d, p]));
      }
    }
  }
  return directForm(unitMeans(instantiate(uses, shape), data));
}
