import * as tf from '@tensorflow/tfjs';
import { currentDeclaration } from '../current-backend';
import { defineOperation } from '../operation';

/** Some backends add in float32 from left to right, so long sums go block by block. */
const BLOCK = 512;

/** The most numbers of short-lived per-example gradients that exist at a time. */
const SLAB = 2 ** 20;

function rowSums(x: tf.Tensor): tf.Tensor {
  const [rows, width] = x.shape;
  if (width <= 2 * BLOCK) return tf.sum(x, 1);
  const blocks = Math.ceil(width / BLOCK);
  const padded = tf.pad(x, [
    [0, 0],
    [0, blocks * BLOCK - width],
  ]);
  return rowSums(tf.sum(tf.reshape(padded, [rows, blocks, BLOCK]), 2));
}

/** The squared norm of each row of a matrix. */
export const rowSquaredNorms = defineOperation('PrivgradRowSquaredNorms', ({ x }) =>
  rowSums(tf.square(x)),
);

/** Each row's aᵀs, flattened, and its squared norm. */
export const products = defineOperation('PrivgradProducts', ({ a, s }) => {
  const x = tf.reshape(tf.matMul(a, s, true), [a.shape[0], a.shape[2]! * s.shape[2]!]);
  return [x, rowSquaredNorms({ x })];
});

/** Each row's ‖aᵀs‖², from the products themselves, of which few exist at a time. */
export const productSquaredNorms = defineOperation('PrivgradProductSquaredNorms', ({ a, s }) => {
  const [rows, size] = [a.shape[0], a.shape[2]! * s.shape[2]!];
  if (rows === 0) return tf.zeros([0]);
  const step = Math.max(1, Math.floor(SLAB / size));
  const parts: tf.Tensor[] = [];
  for (let from = 0; from < rows; from += step) {
    const slab = (x: tf.Tensor): tf.Tensor => tf.slice(x, from, Math.min(step, rows - from));
    parts.push(tf.tidy(() => products({ a: slab(a), s: slab(s) })[1]));
  }
  return tf.concat(parts);
});

/** Each row's ‖aᵀs‖², from two Gram matrices, as one or more terms to be added in float64. */
export const ghostSquaredNorms = defineOperation('PrivgradGhostSquaredNorms', ({ a, s }) => {
  const gram = (x: tf.Tensor): tf.Tensor => tf.matMul(x, x, false, true);
  return tf.reshape(tf.sum(tf.mul(gram(a), gram(s)), 2), [-1]);
});

/** The bound of the twin of {@link ghostSquaredNorms}, for float32 sums in any order. */
function anyOrderRoundings(positions: number, d: number, p: number): number {
  return d + p + positions + 1;
}

/**
 * Guarantee: with m = Σₜ‖aₜ‖‖sₜ‖ and u = 2⁻²⁴, a finite result of {@link ghostSquaredNorms} on the
 * current backend is within this many times u·m² of the truth, underflow aside. It assumes float32
 * arithmetic or better, and that a backend's declared rounding is true.
 */
export function ghostRoundings(positions: number, d: number, p: number): number {
  const declared = currentDeclaration().rounding.PrivgradGhostSquaredNorms;
  return (declared ?? anyOrderRoundings)(positions, d, p);
}
