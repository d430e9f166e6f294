import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { describeNative, noise, run, worstError } from './native';

/** Too few rows or columns for the kernel that passes over zeros. */
const FEW = 40;
const poison = fc.constantFrom(0.5, 0.5, NaN, Infinity);

function spoiled(shape, value) {
  const values = noise(shape, 2).dataSync();
  values[Math.floor(values.length / 3)] = value;
  return tf.tensor(values, shape);
}

/** Applies `compute` to a few lines of `x` at a time. The last few overlap, so none is alone. */
function inPieces(x, axis, compute, joinedOn) {
  const [length, pieces] = [x.shape[axis], []];
  const cut = (y, on, from, count) =>
    y.slice(y.shape.map(() => 0).with(on, from), y.shape.with(on, count));
  for (let from = 0; from < length; from += FEW) {
    const start = Math.min(from, length - FEW);
    const piece = compute((y, on = axis) => cut(y, on, start, FEW));
    pieces.push(cut(piece, joinedOn, from - start, FEW - (from - start)));
  }
  return tf.concat(pieces, joinedOn);
}

const same = (a, b) => expect(worstError(a.dataSync(), b.dataSync())).toBe(0);

// Which way a product goes depends on all its rows, so the way must not show in any of them.
describeNative('a product that passes over zeros', () => {
  const sizes = {
    lines: fc.constantFrom(48, 100, 128, 131, 300),
    k: fc.constantFrom(48, 64, 65, 130, 600, 1600),
    wide: fc.constantFrom(90, 96, 112, 128, 230, 250),
    transposeA: fc.boolean(),
    transposeB: fc.boolean(),
    poison,
  };
  const always = (check) =>
    fc.assert(
      fc.property(fc.record(sizes), (drawn) => void tf.tidy(() => void check(drawn))),
      { numRuns: 40 },
    );

  it('has the very values of the dense one, with zeros on the left', () => {
    always(({ lines, k, wide, transposeA, transposeB, poison }) => {
      const a = noise(transposeA ? [k, lines] : [lines, k]).relu();
      const b = spoiled(transposeB ? [wide, k] : [k, wide], poison);
      const rest = { b, transposeA, transposeB, bias: noise([wide], 3), activation: 'relu' };
      const dense = inPieces(a, +transposeA, (cut) => tf.fused.matMul({ a: cut(a), ...rest }), 0);
      same(tf.fused.matMul({ a, ...rest }), dense);
    });
  });

  it('has them with zeros on the right, and through a sum or a gate', () => {
    always(({ lines, k, wide, transposeA, transposeB, poison }) => {
      const a = spoiled(transposeA ? [k, wide] : [wide, k], poison);
      const b = noise(transposeB ? [lines, k] : [k, lines]).relu();
      const product = (right) => tf.matMul(a, right, transposeA, transposeB);
      const dense = inPieces(b, +!transposeB, (cut) => product(cut(b)), 1);
      const y = noise([wide, lines], 3);
      same(product(b), dense);
      same(product(b).add(y), dense.add(y));
      same(...[product(b), dense].map((dy) => run('PrivgradReluGrad', { dy, y })));
    });
  });

  it('gives a sum that underflows the same sign', () => {
    const b = tf.concat([tf.fill([1, 128], -0.1), tf.fill([63, 128], 0.1)]);
    const first = (rows, column) =>
      tf
        .matMul(tf.oneHot(Array(rows).fill(column), 64).mul(2e-38), b.reverse(column ? 0 : 1))
        .dataSync()[0];
    for (const column of [0, 63]) expect(first(48, column)).toBe(first(47, column));
  });

  it("has them for each example's weight gradient", () => {
    const example = fc.record({ ...sizes, k: fc.constantFrom(1, 31, 33, 64, 70) });
    const check = ({ lines, k, wide, poison }) => {
      const [a, s] = [noise([2, k, lines]).relu(), spoiled([2, k, wide], poison)];
      const products = (right) =>
        run('PrivgradProducts', { a, s: right })[0].reshape([2, lines, -1]);
      const dense = inPieces(s, 2, (cut) => products(cut(s)), 2);
      same(products(s), dense);
      const squares = dense.square().sum([1, 2]).dataSync();
      for (const measured of [
        run('PrivgradProducts', { a, s })[1],
        run('PrivgradProductSquaredNorms', { a, s }),
      ]) {
        expect(worstError(measured.dataSync(), squares, 0)).toBeLessThan(1e-6);
      }
    };
    fc.assert(
      fc.property(example, (drawn) => void tf.tidy(() => check(drawn))),
      { numRuns: 40 },
    );
  });
});
