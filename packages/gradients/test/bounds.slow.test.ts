import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { blocks, scaleUses } from '../src';
import { ghostRoundings, ghostSquaredNorms } from '@privgrad/core/ops';
import {
  BACKENDS,
  ENGINES,
  chunkOf,
  clipTo,
  distance,
  expectClose,
  linear,
  norm,
  prepare,
  random,
  randomChunk,
  setUp,
  stack,
} from './helpers';

const L = tf.layers;
/** What the core allows for rounding. */
const BOUND = 1 + 2 ** -10;
const normalise = (n) => (n > 0 ? 1 / n : 0);
const product = (d, p) => linear([[d, p]], ([x], [kernel]) => blocks.dense(x, kernel));
const join = (a, b) =>
  chunkOf(...['inputs', 'targets'].map((key) => a[key].map((x, i) => tf.concat([x, b[key][i]]))));
const one = (a, s) => chunkOf([tf.tensor([a])], [tf.tensor([s])]);

describe.each(BACKENDS)('on %s', (backend) => {
  beforeAll(() => tf.setBackend(backend));

  describe.each(backend === BACKENDS[0] ? ENGINES : ['auto', 'ghost', 'loop'])('%s', (engine) => {
    it.each([NaN, Infinity])('a row with %s adds zero and touches no other', (bad) => {
      const model = stack(
        [4, 2],
        L.conv1d({ filters: 3, kernelSize: 2, activation: 'relu' }),
        L.flatten(),
        L.dense({ units: 2 }),
      );
      const [head, tail] = [randomChunk(model, 3), randomChunk(model, 4)];
      const row = randomChunk(model, 1, [
        tf.tensor([
          [
            [1, bad],
            [0, 1],
            [1, 1],
            [2, 0],
          ],
        ]),
      ]);
      const { weigh } = setUp(model, head, { engine });
      const [clean, dirty] = [weigh(join(head, tail)), weigh(join(join(head, row), tail))];
      expectClose(dirty.sum, clean.sum);
      expect(dirty.norms[0][3]).toBeNaN();
      expectClose(dirty.norms[0].toSpliced(3, 1), clean.norms[0]);
      expect(norm(weigh(row).sum)).toBe(0);
    });

    it.each([
      [7, 1],
      [-1, 1],
      [NaN, 1],
      [1e30, 1],
      [2, NaN],
    ])('id %s with label %s adds zero', (id, label) => {
      const layers = [
        L.embedding({ inputDim: 7, outputDim: 2 }),
        L.flatten(),
        L.dense({ units: 3, activation: 'softmax' }),
      ];
      const model = prepare(stack([2], ...layers), 'sparseCategoricalCrossentropy');
      const good = chunkOf(
        [
          tf.tensor([
            [0, 6],
            [3, 3],
          ]),
        ],
        [tf.tensor([[0], [2]])],
      );
      const { weigh } = setUp(model, good, { engine });
      expectClose(weigh(join(one([1, id], [label]), good)).sum, weigh(good).sum);
    });

    it('a row on which the model throws adds zero', () => {
      const model = linear([[2, 2]], ([x], [kernel]) => {
        if (x.dataSync().includes(99)) throw new Error('Out of range.');
        return blocks.dense(x, kernel);
      });
      const good = chunkOf([random([3, 2])], [random([3, 2])]);
      const { weigh } = setUp(model, good, { engine });
      const chunk = join(good, one([99, 1], [1, 1]));
      expectClose(weigh(chunk).sum, weigh(good).sum);
      const units = { owners: Int32Array.of(0, 0, 0, 1), units: 2 };
      expectClose(
        weigh({ ...chunk, ...units }).sum,
        weigh({ ...good, owners: new Int32Array(3), units: 1 }).sum,
      );
    });

    it.each([
      [1e20, 1],
      [1, 1e20],
      [1e-25, 1e30],
      [1e30, 1e-25],
      [1e-25, 1e18],
      [1e18, 1e18],
    ])('inputs of %s with output gradients of %s get their true norm', (a, s) => {
      for (const positions of [1, 2]) {
        const chunk = one(Array(positions).fill([3 * a, 4 * a]), Array(positions).fill([s, 0]));
        const { sum, norms } = setUp(product(2, 2), chunk, { engine }).weigh(chunk, [normalise]);
        expectClose(norms[0], [5 * a * s * positions]);
        expectClose(sum, [0.6, 0, 0.8, 0]);
      }
    });

    it.each([
      [0, 0],
      [1e-25, 1],
      [1e-22, 1e-3],
      [1, 3e-23],
      [1e-20, 1e-20],
      [1e-44, 1],
      [1e30, 1e30],
    ])('inputs of %s with output gradients of %s stay in bounds when normalised', (a, s) => {
      const model = linear([[2, 2], [2]], ([x], [kernel, bias]) =>
        blocks.dense(x, kernel, { bias }),
      );
      for (const positions of [1, 2]) {
        const chunk = one(Array(positions).fill([3 * a, 4 * a]), Array(positions).fill([s, s]));
        const { weigh, names } = setUp(model, chunk, { engine });
        const { sum } = weigh(
          chunk,
          [(n) => 1 / n],
          names.map((name) => [name]),
        );
        expect(norm(sum.slice(0, 4))).toBeLessThanOrEqual(BOUND);
        expect(norm(sum.slice(4))).toBeLessThanOrEqual(BOUND);
      }
    });

    it('terms that cancel in float32 hide no norm and wipe out no other row', () => {
      const others = chunkOf([random([3, 2, 2])], [random([3, 2, 1], 0.01)]);
      const { weigh } = setUp(product(2, 1), others, { engine });
      const cancelling = one(
        [
          [1e4, 1],
          [1e4, 0],
        ],
        [[1000], [-1000]],
      );
      expectClose(weigh(cancelling).sum, [0, 1]);
      const vanishing = one(
        [
          [1e9, 1e9],
          [1e9, 1e9],
        ],
        [[1], [-1]],
      );
      expectClose(weigh(join(others, vanishing)).sum, weigh(others).sum);
    });

    it('adds exactly zero for padding, whatever it holds', () => {
      const real = chunkOf([random([2, 3])], [random([2, 2])]);
      const padding = chunkOf(
        [
          tf.tensor([
            [1, 2, 3],
            [NaN, 0, 0],
            [1e30, 1, 1],
          ]),
        ],
        [random([3, 2])],
      );
      const { weigh } = setUp(product(3, 2), real, { engine });
      const padded = weigh({ ...join(real, padding), weights: Uint8Array.of(1, 1, 0, 0, 0) });
      expectClose(padded.sum, weigh(real).sum, 1e-6);
      expect(padded.norms[0].slice(2)).toEqual([NaN, NaN, NaN]);
      expect(norm(weigh({ ...padding, weights: new Uint8Array(3) }).sum)).toBe(0);
    });
  });

  it.each([
    ['auto', 40, 120, 130],
    ['ghost', 40, 120, 130],
    ['auto', 8, 200, 130],
  ])(
    '%s: no nearly cancelling row of any scale passes the bound, with %d positions',
    (engine, positions, d, p) => {
      const others = chunkOf([random([2, positions, d])], [random([2, positions, p])]);
      const { weigh } = setUp(product(d, p), others, { engine });
      const base = weigh(others).sum;
      const power = (min, max) => fc.double({ min, max, noNaN: true }).map((x) => 10 ** x);
      const rows = fc.tuple(
        fc.integer({ min: 0, max: 70 }).map((n) => 10 ** (-n / 10)),
        power(-24, 20),
        power(-24, 20),
      );
      fc.assert(
        fc.property(rows, ([gap, aScale, sScale]) => {
          const [a, s] = [random([1, positions / 2, d]), random([1, positions / 2, p], sScale)];
          const near = tf.add(a, random(a.shape, gap));
          const row = chunkOf(
            [tf.mul(tf.concat([a, near], 1), aScale)],
            [tf.concat([s, tf.neg(s)], 1)],
          );
          expect(norm(weigh(row, [normalise]).sum)).toBeLessThanOrEqual(BOUND);
          expect(distance(weigh(join(others, row), [normalise]).sum, base)).toBeLessThanOrEqual(
            BOUND,
          );
        }),
        { numRuns: backend === BACKENDS[0] ? 40 : 6 },
      );
    },
  );

  it('many small entries that a Gram matrix rounds away still count', () => {
    // Each 1.6e-4 squares to less than half a unit in the last place of the leading 1.
    const rest = [...Array(2000).fill(1.6e-4), 0.015];
    const chunk = one(
      [
        [1, ...rest],
        [1, ...rest.map((x) => -x)],
      ],
      [[1], [-1]],
    );
    const { sum } = setUp(product(2002, 1), chunk, { engine: 'ghost' }).weigh(chunk, [normalise]);
    expectClose([norm(sum)], [1]);
  });

  it('allows a ghost norm for all that rounding can take from it', () => {
    // Each small square is just under half a unit in the last place of the leading 1.
    const [positions, width, u] = [2, 64, 2 ** -24];
    const row = [1, ...Array(width - 1).fill(Math.fround(0.999 * Math.sqrt(u)))];
    const x = tf.tensor([Array(positions).fill(row)]);
    const truth = (positions * norm(row) ** 2) ** 2;
    const found = ghostSquaredNorms({ a: x, s: x })
      .dataSync()
      .reduce((total, term) => total + term, 0);
    expect(Math.abs(found - truth) / (u * truth)).toBeLessThan(
      ghostRoundings(positions, width, width),
    );
  });

  it('keeps the bound under a per-coordinate scale of any size', () => {
    const model = product(2, 2);
    for (const [a, s, w] of [
      [1e-25, 1, 1e25],
      [1e15, 1e15, 1e-25],
      [1e-20, 1e-3, 1e18],
      [1, 1e-24, 1e10],
      [1e19, 1, 0],
    ]) {
      const scale = tf.fill([2, 2], w);
      const map = {
        shapes: (v) => ({ g: v.shape }),
        uses: (_, uses) => ({ g: scaleUses(uses, scale) }),
      };
      const chunk = one([a, a], [s, s]);
      expect(norm(setUp(model, chunk, { map }).weigh(chunk, [normalise]).sum)).toBeLessThanOrEqual(
        BOUND,
      );
    }
  });

  it('measures a million equal coordinates accurately', () => {
    const model = linear([[1000, 1000]], ([x], [bias]) => blocks.bias(x, bias));
    const chunk = chunkOf([tf.zeros([1, 1000, 1000])], [tf.fill([1, 1000, 1000], 0.1)]);
    const { source, step, names } = setUp(model, chunk, { engine: 'loop' });
    const target = tf.concat([tf.ones([1, 1, 1000]), tf.fill([1, 999, 1000], 0.1)], 1);
    const { norms } = source.weigh({ ...chunk, targets: [target] }, step, {
      groups: [names],
      rules: [clipTo(1)],
    });
    expectClose([...norms[0]], [Math.sqrt(1000 + 9990)]);
  });
});
