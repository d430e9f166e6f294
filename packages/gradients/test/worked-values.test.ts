import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { blocks } from '../src';
import { chooseMethod } from '../src/norms/choose';
import { ENGINES, chunkOf, clipTo, expectClose, linear, setUp } from './helpers';

const t = (values) => tf.tensor(values);
const A = [
  [1, 2],
  [0, 1],
];
const S = [
  [1, -1],
  [2, 0],
];
const affine = () =>
  linear([[2, 2], [2]], ([x], [kernel, bias]) => blocks.dense(x, kernel, { bias }));

describe.each(ENGINES)('%s', (engine) => {
  /** The plain sum, and the first example's squared norm for each variable. */
  function measure(model, inputs, targets) {
    const chunk = chunkOf(inputs.map(t), targets.map(t));
    const { weigh, names, warnings } = setUp(model, chunk, { engine });
    const { sum, norms } = weigh(
      chunk,
      [() => 1],
      names.map((name) => [name]),
    );
    expect(warnings).toEqual([]);
    return { sum, squares: norms.map(([norm]) => norm ** 2) };
  }

  it('clips a dense layer with its bias', () => {
    const chunk = chunkOf(
      [
        t([
          [1, 2],
          [3, 0],
        ]),
      ],
      [
        t([
          [3, 4],
          [0.1, 0],
        ]),
      ],
    );
    const { sum, norms } = setUp(affine(), chunk, { engine }).weigh(chunk);
    expectClose(norms[0], [150, 0.1].map(Math.sqrt));
    expectClose(sum, [0.544949, 0.326599, 0.489898, 0.653197, 0.344949, 0.326599]);
  });

  it('sums over positions before the norm', () => {
    const { sum, squares } = measure(affine(), [[A]], [[S]]);
    expectClose(sum, [1, -1, 4, -2, 3, -1]);
    expectClose(squares, [22, 10]);
  });

  it('adds the repeats of an id before the norm', () => {
    const model = linear([[3, 2]], ([ids], [table]) => blocks.lookup(ids, table));
    const { sum, squares } = measure(
      model,
      [[[0, 2, 0]]],
      [
        [
          [
            [1, 0],
            [0, 2],
            [3, 1],
          ],
        ],
      ],
    );
    expectClose(sum, [4, 1, 0, 0, 0, 2]);
    expectClose(squares, [21]);
  });

  it('adds the uses of one weight before the norm', () => {
    const model = linear([[2, 2]], (inputs, [kernel]) =>
      inputs.map((x) => blocks.dense(x, kernel)),
    );
    expectClose(measure(model, [[A[0]], [A[1]]], [[S[0]], [S[1]]]).squares, [22]);
    // The same gradient twice has twice the norm, not 1.41 times.
    expectClose(measure(model, [[A[0]], [A[0]]], [[S[0]], [S[0]]]).squares, [4 * 10]);
  });

  it('includes the cross term of a tied embedding and output layer', () => {
    const model = linear([[3, 2]], ([ids, hidden], [table]) => [
      blocks.lookup(ids, table),
      blocks.dense(hidden, table, { transpose: true }),
    ]);
    const targets = [
      [
        [
          [1, 0],
          [0, 2],
          [3, 1],
        ],
      ],
      [[[1, 0, -0.5]]],
    ];
    expectClose(measure(model, [[[0, 2, 0]], [[[1, 1]]]], targets).squares, [31.5]);
  });

  it('differentiates a convolution', () => {
    const model = linear([[2, 2, 1, 1]], ([x], [kernel]) => blocks.conv(x, kernel));
    const image = (rows) => [rows.map((row) => row.map((value) => [value]))];
    const { sum, squares } = measure(
      model,
      [
        image([
          [1, 2, 3],
          [4, 5, 6],
          [7, 8, 9],
        ]),
      ],
      [
        image([
          [1, 0],
          [0, 2],
        ]),
      ],
    );
    expectClose(sum, [11, 14, 20, 23]);
    expectClose(squares, [1246]);
  });

  it('differentiates layer normalisation', () => {
    const model = linear([[2], [2]], ([x], [gamma, beta]) =>
      blocks.layerNorm(x, { gamma, beta, epsilon: 1e-9 }),
    );
    expectClose(
      measure(
        model,
        [
          [
            [
              [-1, 1],
              [1, -1],
            ],
          ],
        ],
        [
          [
            [
              [1, 2],
              [3, -1],
            ],
          ],
        ],
      ).sum,
      [2, 3, 4, 1],
    );
  });

  it('clips biases alone, under two rules at once', () => {
    const model = linear([[2], [1]], (inputs, biases) =>
      inputs.map((x, i) => blocks.bias(x, biases[i])),
    );
    const targets = [
      t([
        [
          [1, 2],
          [2, 2],
        ],
        [
          [0.1, 0],
          [0.2, 0],
        ],
      ]),
      t([[12], [0.4]]),
    ];
    const chunk = chunkOf(
      targets.map((target) => tf.zerosLike(target)),
      targets,
    );
    const { sums, norms } = setUp(model, chunk, { engine }).weigh(chunk, [
      clipTo(1),
      (norm) => 1 / (norm + 0.01),
    ]);
    expectClose(norms[0], [13, 0.5]);
    expectClose(sums[0], [0.530769, 0.307692, 1.323077]);
    expectClose(sums[1], [0.818827, 0.307456, 1.706681]);
  });

  it('clips each group by its own norm and rule', () => {
    const model = linear([[1], [1]], (inputs, biases) =>
      inputs.map((x, i) => blocks.bias(x, biases[i])),
    );
    const chunk = chunkOf([tf.zeros([2, 1]), tf.zeros([2, 1])], [t([[3], [6]]), t([[4], [0]])]);
    const { weigh, names } = setUp(model, chunk, { engine });
    const groups = names.map((name) => [name]);
    expectClose(weigh(chunk, [clipTo(4)]).sum, [6.4, 3.2]);
    expectClose(weigh(chunk, [clipTo(4 / Math.SQRT2)], groups).sum, [5.656854, 2.828427]);
    expectClose(weigh(chunk, [(_, group) => [1, 10][group]], groups).sum, [9, 40]);
  });
});

it.each([
  [576, 25, 20, 'keep'],
  [64, 500, 50, 'ghost'],
  [1, 800, 128, 'ghost'],
  [28, 156, 512, 'ghost'],
  [96, 64, 64, 'keep'],
])('the mixed engine at T = %i, d = %i, p = %i chooses %s', (positions, d, p, method) => {
  expect(chooseMethod('mixed', positions, d, p)).toBe(method);
});
