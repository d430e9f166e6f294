// The ways to get one tensor's per-unit norms, and then its weighted sums, from gradient factors.
// choose.ts picks among them. See autodiff/factors.ts for a, s, T, d and p.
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

/**
 * Holds one tensor's gradients, for every unit of a chunk, from their norms until their weighted
 * sums. A norm takes two calls, so that one read from the backend can serve all the tensors.
 */
export interface NormStrategy {
  /** The tensors that it holds. The caller disposes them when it has finished with the strategy. */
  readonly held: tf.Tensor[];
  /** The backend's part of the norms: small vectors, which the caller reads back. */
  measure(): tf.Tensor[];
  /**
   * From those vectors, adds each unit's squared norm and its error bounds to `into`, in float64.
   * It reads no tensor, so `held` may already be disposed.
   */
  addSquares(values: readonly Float32Array[], into: NormBounds): void;
  /**
   * For each list of clip factors, Σ clip factor × gradient over the units, in any shape. If
   * `included` is given, the other units are removed first. A factor of 0 would not do, since 0 ×
   * NaN is NaN.
   */
  weightedSums(clipFactors: readonly Float32Array[], included?: readonly number[]): tf.Tensor[];
}

function select(x: tf.Tensor, included?: readonly number[]): tf.Tensor {
  return included ? takeRows(x, included) : x;
}

/** The clip factors of the included units, as a [units, 1] tensor. */
function column(clipFactors: Float32Array, included?: readonly number[]): tf.Tensor {
  const values = included ? Float32Array.from(included, (unit) => clipFactors[unit]) : clipFactors;
  return tf.tensor(values, [values.length, 1]);
}

/**
 * For instantiated gradients, as [units, size]. The norm is computed from the numbers that are
 * summed.
 */
export function storedGradientStrategy(
  gradients: tf.Tensor,
  measured = rowSquares(gradients),
): NormStrategy {
  return {
    held: [gradients, measured],
    // The reshape makes a second handle, which outlives the tensors in `held`.
    measure: () => [reshape(measured, measured.shape)],
    addSquares([squares], into) {
      squares.forEach((square, unit) => {
        into.squares[unit] += square;
        into.underflow[unit] += gradients.shape[1]! * UNDERFLOW;
      });
    },
    weightedSums(clipFactors, included) {
      const rows = select(gradients, included);
      return clipFactors.map((list) => tf.matMul(reshape(column(list, included), [1, -1]), rows));
    },
  };
}

/** Instantiates the gradients aᵀs, and keeps them for the weighted sums. */
export function storedProductStrategy({ a, s }: ProductFactor): NormStrategy {
  // The fused kernel skips the zeros of its left operand. The wider side is the one more likely to
  // have passed a ReLU, so it goes on the left, and the sums are transposed back.
  const swapped = capabilities().skipsLeftZeros && s.shape[2]! > a.shape[2]!;
  const [gradients, squares] = products(swapped ? { a: s, s: a } : { a, s });
  const strategy = storedGradientStrategy(gradients, squares);
  if (!swapped) return strategy;
  const transposeBack = (sum: tf.Tensor): tf.Tensor =>
    tf.transpose(reshape(sum, [s.shape[2]!, -1]));
  return {
    ...strategy,
    weightedSums: (clipFactors, included) =>
      strategy.weightedSums(clipFactors, included).map(transposeBack),
  };
}

/**
 * Σ clip factor × aᵀs as one matrix product, with the clip factors applied to the narrower side.
 */
function productSums(
  factor: ProductFactor,
  clipFactors: readonly Float32Array[],
  included?: readonly number[],
): tf.Tensor[] {
  const [a, s] = [select(factor.a, included), select(factor.s, included)];
  const [d, p] = [a.shape[2]!, s.shape[2]!];
  return clipFactors.map((list) =>
    tf.tidy(() => {
      const scaled = (x: tf.Tensor): tf.Tensor =>
        tf.mul(reshape(x, [x.shape[0], -1]), column(list, included));
      const [left, right] = d < p ? [scaled(a), s] : [a, scaled(s)];
      return tf.matMul(reshape(left, [-1, d]), reshape(right, [-1, p]), true);
    }),
  );
}

/**
 * The error bound of a weighted sum allows for at least this many roundings, however small T is.
 */
const MIN_SUM_ROUNDINGS = 128;

/**
 * Keeps a and s, and not the gradients aᵀs. For T = 1 the norm is ‖a‖‖s‖. For larger T it is the
 * ghost norm, from two Gram matrices, or without `ghost` the norm of a product that is discarded at
 * once.
 *
 * For T > 1 the outer products can cancel, so that the rounding error is large beside the norm.
 * With m = Σₜ‖aₜ‖‖sₜ‖ (`mass`) and the unit roundoff u, rounding moves the gradient by at most
 * max(T, `MIN_SUM_ROUNDINGS`)·u·m, and the squared ghost norm by at most `ghostRoundings`·u·m².
 * Both go into the error bounds.
 */
export function factoredStrategy(factor: ProductFactor, ghost: boolean): NormStrategy {
  const { a, s } = factor;
  const [units, positions, d] = a.shape as number[];
  const p = s.shape[2]!;
  const roundings = ghostRoundings(positions, d, p);
  return {
    held: [a, s],
    measure() {
      const sideSquares = [rowSquares(reshape(a, [-1, d])), rowSquares(reshape(s, [-1, p]))];
      if (positions === 1) return sideSquares;
      return [...sideSquares, ghost ? ghostSquaredNorms({ a, s }) : productSquaredNorms({ a, s })];
    },
    addSquares([aSquares, sSquares, squares], into) {
      // The backend may give each unit's squared norm as several terms, to be added in float64.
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
        into.underflow[unit] += UNDERFLOW * positions * (d * sTotal + p * aTotal);
        if (positions === 1) continue;
        into.underflow[unit] += UNDERFLOW * (positions ** 2 + d * p);
        into.vectorError[unit] += (Math.max(positions, MIN_SUM_ROUNDINGS) * ROUNDOFF * mass) ** 2;
        if (ghost) into.squareError[unit] += roundings * ROUNDOFF * mass ** 2;
      }
    },
    weightedSums: (clipFactors, included) => productSums(factor, clipFactors, included),
  };
}

/**
 * For gradients (a·sᵀ) ⊙ scale, with T = 1. The squared norm is (a²)ᵀ·scale²·s², squared
 * elementwise.
 */
export function scaledStrategy(factor: ProductFactor, scale: tf.Tensor): NormStrategy {
  const [units, , d] = factor.a.shape as number[];
  const p = factor.s.shape[2]!;
  return {
    held: [factor.a, factor.s, scale],
    measure() {
      const [a, s] = [reshape(factor.a, [units, d]), reshape(factor.s, [units, p])];
      const squares = tf.sum(tf.mul(tf.matMul(tf.square(a), tf.square(scale)), tf.square(s)), 1);
      return [squares, rowSquares(a), rowSquares(s), rowSquares(reshape(scale, [1, -1]))];
    },
    addSquares([squares, aSquares, sSquares, [scaleSquare]], into) {
      squares.forEach((square, unit) => {
        // A product that underflows may then be multiplied by the other terms, which this bounds.
        const amplification = (scaleSquare + d * p) * (aSquares[unit] + 1) * (sSquares[unit] + 1);
        into.squares[unit] += square;
        into.underflow[unit] += 4 * UNDERFLOW * amplification;
        into.squareError[unit] += (d + p + 4) * ROUNDOFF * square;
      });
    },
    weightedSums: (clipFactors, included) =>
      productSums(factor, clipFactors, included).map((sum) => tf.mul(sum, scale)),
  };
}

/**
 * For an embedding table. It holds one entry for each distinct pair of unit and id: that unit's
 * gradient of that row of the table. A unit's repeats of an id are added into their entry first, so
 * the norm is computed from the numbers that are summed, and nothing is left to cancel.
 */
export function embeddingStrategy(factors: readonly LookupFactor[], data: Rows): NormStrategy {
  const [count, width] = [factors[0].count, factors[0].s.shape[2]!];
  const idLists = factors.map((factor) => factor.ids());
  const total = idLists.reduce((sum, list) => sum + list.length, 0);
  // The entry of each id that was looked up, and the id and the unit of each entry.
  const [entryOf, idOf, unitOf] = range(3).map(() => new Int32Array(total));
  const latestEntry = new Int32Array(count).fill(-1);
  let entries = 0;
  // A unit's rows are consecutive, so if it has an entry for an id, that is the id's latest entry.
  for (let row = 0; row < data.rows; row++) {
    const unit = data.owners?.[row] ?? row;
    let offset = 0;
    for (const ids of idLists) {
      const positions = ids.length / data.rows;
      for (let i = row * positions; i < (row + 1) * positions; i++) {
        const id = ids[i];
        if (latestEntry[id] < 0 || unitOf[latestEntry[id]] !== unit) {
          idOf[entries] = id;
          unitOf[entries] = unit;
          latestEntry[id] = entries++;
        }
        entryOf[offset + i] = latestEntry[id];
      }
      offset += ids.length;
    }
  }
  const shares = data.owners && tf.tensor(rowShares(data), [data.rows, 1, 1]);
  const terms = factors.map(({ s }) => reshape(shares ? tf.mul(s, shares) : s, [-1, width]));
  const values = scatterRows(tf.concat(terms), tf.tensor1d(entryOf, 'int32'), entries);
  return {
    held: [values],
    measure: () => [rowSquares(values)],
    addSquares([squares], into) {
      for (let entry = 0; entry < entries; entry++) {
        into.squares[unitOf[entry]] += squares[entry];
        into.underflow[unitOf[entry]] += width * UNDERFLOW;
      }
    },
    weightedSums(clipFactors, included) {
      const includedUnits = new Set(included);
      const includedEntries =
        included && range(entries).filter((entry) => includedUnits.has(unitOf[entry]));
      const rows = select(values, includedEntries);
      const ids = select(tf.tensor1d(idOf.slice(0, entries), 'int32'), includedEntries);
      return clipFactors.map((list) => {
        const byEntry = new Float32Array(entries);
        for (let entry = 0; entry < entries; entry++) byEntry[entry] = list[unitOf[entry]];
        return scatterRows(tf.mul(rows, column(byEntry, includedEntries)), ids, count);
      });
    },
  };
}
