// The forms in which one tensor's per-unit gradients are held between their norms and their sums.
import {
  capabilities,
  ghostRoundings,
  ghostSquaredNorms,
  productSquaredNorms,
  products,
} from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { rowSquares, scatterRows } from '../ops/fused';
import type { LookupFactor, ProductFactor } from '../autodiff/factors';
import { reshape } from '../ops/reshape';
import { ROUNDOFF, type NormBounds, UNDERFLOW } from './rounding';
import { type Rows, range, rowShares, takeRows } from './units';

/** One tensor's gradient, for every unit of a chunk. */
export interface NormStrategy {
  /** The tensors that it owns. */
  readonly held: tf.Tensor[];
  /** Starts the norms: small vectors to be read back. */
  measure(): tf.Tensor[];
  /** Finishes them in float64, from those vectors. It uses no tensor. */
  tally(values: readonly Float32Array[], into: NormBounds): void;
  /**
   * For each list of factors, Σ factor × gradient, in any shape. If `kept` is given, the other units
   * are left out by selection, since 0 × NaN is NaN.
   */
  sums(factors: readonly Float32Array[], kept?: readonly number[]): tf.Tensor[];
}

function select(x: tf.Tensor, kept?: readonly number[]): tf.Tensor {
  return kept ? takeRows(x, kept) : x;
}

function column(factors: Float32Array, kept?: readonly number[]): tf.Tensor {
  const values = kept ? Float32Array.from(kept, (unit) => factors[unit]) : factors;
  return tf.tensor(values, [values.length, 1]);
}

/** Instantiated gradients, as [units, size]. The norm is that of the very numbers that are added. */
export function directForm(gradients: tf.Tensor, measured = rowSquares(gradients)): NormStrategy {
  return {
    held: [gradients, measured],
    measure: () => [reshape(measured, measured.shape)],
    tally([squares], into) {
      squares.forEach((square, unit) => {
        into.squares[unit] += square;
        into.lost[unit] += gradients.shape[1]! * UNDERFLOW;
      });
    },
    sums(factors, kept) {
      const rows = select(gradients, kept);
      return factors.map((list) => tf.matMul(reshape(column(list, kept), [1, -1]), rows));
    },
  };
}

/** Gradients aᵀs that are kept. */
export function keptForm({ a, s }: ProductFactor): NormStrategy {
  // The native kernel passes over zeros on its left, and it is wide layers that have a ReLU.
  const turned = capabilities().skipsLeftZeros && s.shape[2]! > a.shape[2]!;
  const [gradients, squares] = products(turned ? { a: s, s: a } : { a, s });
  const form = directForm(gradients, squares);
  const back = (sum: tf.Tensor): tf.Tensor => tf.transpose(reshape(sum, [s.shape[2]!, -1]));
  return turned ? { ...form, sums: (factors, kept) => form.sums(factors, kept).map(back) } : form;
}

function productSums(
  use: ProductFactor,
  factors: readonly Float32Array[],
  kept?: readonly number[],
): tf.Tensor[] {
  const [a, s] = [select(use.a, kept), select(use.s, kept)];
  const [d, p] = [a.shape[2]!, s.shape[2]!];
  return factors.map((list) =>
    tf.tidy(() => {
      const weigh = (x: tf.Tensor): tf.Tensor =>
        tf.mul(reshape(x, [x.shape[0], -1]), column(list, kept));
      const [left, right] = d < p ? [weigh(a), s] : [a, weigh(s)];
      return tf.matMul(reshape(left, [-1, d]), reshape(right, [-1, p]), true);
    }),
  );
}

/** The roundings that the weighted sum is charged for, however few the positions. */
const SUM_ROUNDINGS = 128;

/**
 * Gradients aᵀs that are not kept. With one position the norm is ‖a‖‖s‖. With more it comes from
 * two Gram matrices (`ghost`), or from products that are dropped once measured.
 *
 * Terms can then cancel. With m = Σₜ‖aₜ‖‖sₜ‖, rounding moves the gradient by at most T·u·m and the
 * ghost's squared norm by at most `ghostRoundings`·u·m². The tally gets both.
 */
export function productForm(use: ProductFactor, ghost: boolean): NormStrategy {
  const { a, s } = use;
  const [units, positions, d] = a.shape as number[];
  const p = s.shape[2]!;
  const roundings = ghostRoundings(positions, d, p);
  return {
    held: [a, s],
    measure() {
      const lengths = [rowSquares(reshape(a, [-1, d])), rowSquares(reshape(s, [-1, p]))];
      if (positions === 1) return lengths;
      return [...lengths, ghost ? ghostSquaredNorms({ a, s }) : productSquaredNorms({ a, s })];
    },
    tally([aSquares, sSquares, squares], into) {
      const terms = positions === 1 ? 0 : squares.length / units;
      for (let unit = 0; unit < units; unit++) {
        let [mass, aTotal, sTotal, square] = [0, 0, 0, 0];
        for (let i = unit * positions; i < (unit + 1) * positions; i++) {
          const [aSquare, sSquare] = [aSquares[i] + d * UNDERFLOW, sSquares[i] + p * UNDERFLOW];
          mass += Math.sqrt(aSquare * sSquare);
          aTotal += aSquare;
          sTotal += sSquare;
        }
        if (positions === 1) square = aSquares[unit] * sSquares[unit];
        for (let i = unit * terms; i < (unit + 1) * terms; i++) square += squares[i];
        into.squares[unit] += square;
        into.lost[unit] += UNDERFLOW * positions * (d * sTotal + p * aTotal);
        if (positions === 1) continue;
        into.lost[unit] += UNDERFLOW * (positions ** 2 + d * p);
        into.vectorError[unit] += (Math.max(positions, SUM_ROUNDINGS) * ROUNDOFF * mass) ** 2;
        if (ghost) into.squareError[unit] += roundings * ROUNDOFF * mass ** 2;
      }
    },
    sums: (factors, kept) => productSums(use, factors, kept),
  };
}

/** Gradients (a·sᵀ) ⊙ scale, with one position. The squared norm is (a²)ᵀ·scale²·s². */
export function scaledForm(use: ProductFactor, scale: tf.Tensor): NormStrategy {
  const [units, , d] = use.a.shape as number[];
  const p = use.s.shape[2]!;
  return {
    held: [use.a, use.s, scale],
    measure() {
      const [a, s] = [reshape(use.a, [units, d]), reshape(use.s, [units, p])];
      const squares = tf.sum(tf.mul(tf.matMul(tf.square(a), tf.square(scale)), tf.square(s)), 1);
      return [squares, rowSquares(a), rowSquares(s), rowSquares(reshape(scale, [1, -1]))];
    },
    tally([squares, aSquares, sSquares, [scaleSquare]], into) {
      squares.forEach((square, unit) => {
        const reach = (scaleSquare + d * p) * (aSquares[unit] + 1) * (sSquares[unit] + 1);
        into.squares[unit] += square;
        into.lost[unit] += 4 * UNDERFLOW * reach;
        into.squareError[unit] += (d + p + 4) * ROUNDOFF * square;
      });
    },
    sums: (factors, kept) => productSums(use, factors, kept).map((sum) => tf.mul(sum, scale)),
  };
}

/**
 * A table's gradients, as the rows that each unit touches. A unit's repeats of an id are added
 * first, so the norm is that of the very numbers that are summed, and nothing is left to cancel.
 */
export function sparseForm(uses: readonly LookupFactor[], data: Rows): NormStrategy {
  const [count, width] = [uses[0].count, uses[0].s.shape[2]!];
  const lists = uses.map((use) => use.ids());
  const total = lists.reduce((sum, list) => sum + list.length, 0);
  const [entryOf, idOf, unitOf] = range(3).map(() => new Int32Array(total));
  const latest = new Int32Array(count).fill(-1);
  let entries = 0;
  // A unit's rows are consecutive, so only the latest entry of an id can be the same unit's.
  for (let row = 0; row < data.rows; row++) {
    const unit = data.owners?.[row] ?? row;
    let offset = 0;
    for (const ids of lists) {
      const positions = ids.length / data.rows;
      for (let i = row * positions; i < (row + 1) * positions; i++) {
        const id = ids[i];
        if (latest[id] < 0 || unitOf[latest[id]] !== unit) {
          idOf[entries] = id;
          unitOf[entries] = unit;
          latest[id] = entries++;
        }
        entryOf[offset + i] = latest[id];
      }
      offset += ids.length;
    }
  }
  const shares = data.owners && tf.tensor(rowShares(data), [data.rows, 1, 1]);
  const terms = uses.map(({ s }) => reshape(shares ? tf.mul(s, shares) : s, [-1, width]));
  const values = scatterRows(tf.concat(terms), tf.tensor1d(entryOf, 'int32'), entries);
  return {
    held: [values],
    measure: () => [rowSquares(values)],
    tally([squares], into) {
      for (let entry = 0; entry < entries; entry++) {
        into.squares[unitOf[entry]] += squares[entry];
        into.lost[unitOf[entry]] += width * UNDERFLOW;
      }
    },
    sums(factors, kept) {
      const keeps = new Set(kept);
      const chosen = kept && range(entries).filter((entry) => keeps.has(unitOf[entry]));
      const rows = select(values, chosen);
      const ids = select(tf.tensor1d(idOf.slice(0, entries), 'int32'), chosen);
      return factors.map((list) => {
        const byEntry = new Float32Array(entries);
        for (let entry = 0; entry < entries; entry++) byEntry[entry] = list[unitOf[entry]];
        return scatterRows(tf.mul(rows, column(byEntry, chosen)), ids, count);
      });
    },
  };
}
