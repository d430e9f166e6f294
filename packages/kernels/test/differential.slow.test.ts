import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { expectAdjoint, LINEAR } from './adjoint';
import { gradientsOn, MODELS } from './models';
import { describeNative, noise, worstError } from './native';

const int = (min, max) => fc.integer({ min, max });
const size = fc.oneof(int(1, 4), int(1, 4), fc.constantFrom(7, 16, 33, 70));
const shape = (minLength = 1) =>
  fc
    .array(size, { minLength, maxLength: 4 })
    .filter((dims) => tf.util.sizeFromShape(dims) < 40_000);
const bit = (mask, index) => ((mask >> index) & 1) === 1;

/** Runs `compute` on both backends and compares shapes, types and values. */
function agrees(compute, tolerance = 1e-5, floor = 1) {
  const [expected, actual] = ['cpu', 'privgrad'].map((backend) => {
    void tf.setBackend(backend);
    const results = tf.tidy(() => [compute()].flat());
    const read = results.map((y) => ({ kind: `${y.dtype} ${y.shape}`, values: y.dataSync() }));
    tf.dispose(results);
    return read;
  });
  expect(actual.map(({ kind }) => kind)).toEqual(expected.map(({ kind }) => kind));
  actual.forEach(({ values }, i) =>
    expect(worstError(values, expected[i].values, floor), `result ${i}`).toBeLessThanOrEqual(
      tolerance,
    ),
  );
}

const always = (fields, compute, tolerance, numRuns = 60) =>
  fc.assert(
    fc.property(fc.record(fields), (drawn) => agrees(() => compute(drawn), tolerance)),
    { numRuns },
  );

const SPECIAL = [
  NaN,
  Infinity,
  -Infinity,
  0,
  -0,
  1,
  -1,
  0.5,
  1.5,
  2.5,
  -2.5,
  6,
  1e-15,
  -1e-15,
  1e15,
  -1e15,
  88,
  89,
  -87,
  -110,
];
const sweep = () =>
  tf.tensor([
    ...SPECIAL,
    ...Array.from({ length: 4000 }, (_, i) => (-1) ** i * Math.exp(i / 200 - 15.6)),
  ]);

describeNative('the native backend beside the stock one', () => {
  it.each(
    `abs ceil exp floor isFinite isInf isNaN leakyRelu log log1p neg reciprocal relu relu6 round
    rsqrt sigmoid sign sqrt square step tanh`.split(/\s+/),
  )('agrees on %s, to a relative error', (name) => {
    agrees(() => tf[name](sweep()), 4e-7, 1e-31);
  });

  // The stock formulas for these lose their relative accuracy near 0.
  it.each(['elu', 'erf', 'softplus'])('agrees on %s', (name) =>
    agrees(() => tf[name](sweep()), 1e-6),
  );

  it.each(
    `add sub mul div maximum minimum squaredDifference prelu equal notEqual less lessEqual
    greater greaterEqual`.split(/\s+/),
  )('agrees on %s, with special values and broadcasting', (name) => {
    agrees(() => tf[name](tf.tensor(SPECIAL).expandDims(1), tf.tensor(SPECIAL)), 3e-7, 1e-31);
    const operand = (dims, mask, seed, dtype) =>
      noise(
        dims.map((n, axis) => (bit(mask, axis) ? 1 : n)),
        seed,
      )
        .mul(3)
        .cast(dtype);
    const dtype = name === 'prelu' ? fc.constant('float32') : fc.constantFrom('float32', 'int32');
    always(
      { dims: shape(0), a: int(0, 15), b: int(0, 15), dtype },
      ({ dims, a, b, dtype }) =>
        tf[name](operand(dims, a & b, 1, dtype), operand(dims, a & ~b, 2, dtype)),
      3e-7,
      20,
    );
  });

  it('agrees on casts to whole numbers, and on rows that are all true', () => {
    const wide = [...SPECIAL, 2 ** 31, 3e9, -3e9, 2 ** 40 + 2 ** 20, 1e19, -1e30];
    agrees(() => [tf.tensor(wide).cast('int32'), tf.tensor(wide).greater(1).cast('int32')], 0);
    always({ dims: shape() }, ({ dims }) =>
      [0, -1].map((axis) => noise(dims).greater(-0.8).all(axis)),
    );
  });

  it('agrees on a product that goes straight into a sum', () => {
    const side = fc.constantFrom(1, 2, 7, 50, 70, 130);
    always(
      { m: side, k: fc.oneof(side, fc.constant(2100)), n: side, left: fc.boolean() },
      ({ m, k, n, left }) =>
        tf
          .matMul(
            noise(left ? [k, m] : [m, k]).div(k),
            noise(left ? [k, n] : [n, k], 2),
            left,
            !left,
          )
          .add(noise([m, n], 3)),
      1e-5,
      40,
    );
  });

  it.each([1, 3, 16, 256, 257])('agrees on a bias of %d', (width) => {
    agrees(() => tf.sub(noise([Math.ceil(20_000 / width), width]), noise([width], 2)), 0);
  });

  it('agrees on reductions', () => {
    const all = (x, axes, keep) =>
      ['sum', 'mean', 'max', 'min'].map((name) => tf[name](x, axes, keep));
    always({ dims: shape(), mask: int(0, 15), keep: fc.boolean() }, ({ dims, mask, keep }) =>
      all(
        noise(dims),
        dims.map((_, axis) => axis).filter((axis) => bit(mask, axis)),
        keep,
      ),
    );
    for (const dims of [[70_001], [9001, 10], [300, 300], [3, 40, 700]])
      agrees(() => [...all(noise(dims), 0), ...all(noise(dims), Math.max(0, dims.length - 2))]);
    agrees(() =>
      [0, 1].flatMap((axis) =>
        all(
          tf
            .tensor([
              [1, NaN, 2],
              [Infinity, 3, 4],
              [5, 6, 7],
            ])
            .tile([20, 20]),
          axis,
        ),
      ),
    );
  });

  it.each([1, 2, 3, 0.5])('agrees on the power %d', (power) =>
    agrees(() => tf.pow(sweep(), power), 4e-7, 1e-31),
  );

  it('agrees on softmax', () => {
    always({ dims: shape() }, ({ dims }) => tf.softmax(noise(dims).mul(30)));
    agrees(() =>
      tf.softmax([
        [1, NaN],
        [1, 2],
        [-Infinity, 0],
        [Infinity, 0],
      ]),
    );
  });

  it('agrees on moving elements about', () => {
    const dtype = fc.constantFrom('float32', 'int32', 'bool');
    always(
      { dims: shape(2), seed: int(0, 999), dtype },
      ({ dims, seed, dtype }) => {
        const x = noise(dims).mul(9).floor().cast(dtype);
        const axis = seed % dims.length;
        const order = dims.map(
          (_, i) => (seed % 2 ? i + seed : seed + dims.length - i) % dims.length,
        );
        const begin = dims.map((n, i) => (bit(seed, i) ? seed % n : 0));
        return [
          x.transpose(order),
          x.slice(
            begin,
            dims.map((n, i) => (i === axis ? 1 : n - begin[i])),
          ),
          x.reverse([axis]),
          x.tile(dims.map((_, i) => (i === axis ? 2 : 1))),
          x.pad(
            dims.map((_, i) => [Number(i === axis), Number(i === 0)]),
            1,
          ),
          x.gather([0, dims[axis] - 1, 0], axis),
          tf.concat([x, x.reverse()], axis),
          tf.stack([x, x.reverse()], axis),
          ...tf.unstack(x, axis),
          ...tf.split(x, [0, 1, -1], axis),
        ];
      },
      0,
      40,
    );
  });

  it('agrees on segment sums', () => {
    always({ rows: size, width: size, count: int(1, 9) }, ({ rows, width, count }) =>
      tf.unsortedSegmentSum(noise([rows, width]), noise([rows], 2).mul(11).toInt(), count),
    );
  });

  it('agrees on matrix products', () => {
    const side = fc.oneof(int(1, 3), int(1, 70), fc.constantFrom(64, 65, 130));
    const batches = fc.constantFrom(
      [[], []],
      [[3], [3]],
      [[3], []],
      [[], [2]],
      [
        [2, 2],
        [2, 2],
      ],
    );
    const k = fc.oneof(side, side, fc.constant(530));
    always(
      { m: side, k, n: side, batches, ta: fc.boolean(), tb: fc.boolean(), fused: fc.boolean() },
      ({ m, k, n, batches, ta, tb, fused }) => {
        const [a, b] = [
          noise([...batches[0], ...(ta ? [k, m] : [m, k])]),
          noise([...batches[1], ...(tb ? [n, k] : [k, n])], 2),
        ];
        return fused
          ? tf.fused.matMul({
              a,
              b,
              transposeA: ta,
              transposeB: tb,
              bias: noise([n], 3),
              activation: 'relu',
            })
          : tf.matMul(a, b, ta, tb);
      },
      2e-5,
      200,
    );
    agrees(() => [
      tf.matMul(noise([1100, 5]), noise([5, 70])),
      tf.matMul(noise([5, 1100]), noise([5, 70]), true),
      tf.matMul(noise([1, 7]), noise([7, 9000])),
    ]);
  });

  it.each([
    [50, 2100, 70],
    [300, 300, 70],
    [7, 2050, 3],
  ])('agrees on a weight gradient of %d by %d by %d', (m, k, n) => {
    agrees(() => tf.matMul(noise([k, m]), noise([k, n], 2), true), 1e-5, Math.sqrt(k));
    agrees(() => tf.matMul(noise([k, m]), noise([n, k], 2), true, true), 1e-5, Math.sqrt(k));
  });

  it('agrees on the first and second derivatives that have shortcuts', () => {
    const f = (x) => x.tanh().mean(1, true).mul(x).sigmoid().sum([0, 2]).square().sum();
    agrees(() => [
      tf.grad(f)(noise([3, 4, 5])),
      tf.grad((x) => tf.grad(f)(x).square().sum())(noise([3, 4, 5])),
    ]);
  });

  it('keeps a NaN or an infinity in its own row of a product', () => {
    for (const n of [1, 10, 70]) {
      const rows = () =>
        tf.concat([
          noise([3, 40]),
          tf.fill([1, 40], NaN),
          noise([7, 40]),
          tf.fill([1, 40], Infinity),
          noise([2, 40]),
        ]);
      agrees(() => [
        tf.matMul(rows(), noise([40, n])),
        tf.matMul(noise([n, 40]), rows(), false, true),
      ]);
    }
  });

  it('agrees on convolution, pooling and their gradients', () => {
    const pair = (max) => fc.tuple(int(1, max), int(1, max));
    const fields = {
      batch: int(1, 9),
      height: int(4, 9),
      width: int(4, 9),
      from: fc.constantFrom(1, 3, 17),
      to: fc.constantFrom(1, 16, 19),
      taps: pair(4),
      strides: pair(3),
      pad: fc.constantFrom('same', 'valid', 1),
    };
    const withGradients = (f, inputs) => {
      const y = f(...inputs);
      return [y, ...tf.grads(f)(inputs, noise(y.shape, 5))];
    };
    always(
      fields,
      ({ batch, height, width, from, to, taps, strides, pad }) => {
        // Few distinct values, so that maxima tie.
        const x = noise([batch, height, width, from]).mul(2).round();
        return [
          ...withGradients(
            (x, w) => tf.conv2d(x, w, strides, pad),
            [x, noise([...taps, from, to], 2)],
          ),
          tf.conv2d(x, noise([2, 2, from, to]), 1, pad, 'NHWC', strides),
          ...withGradients(
            (x, w) => tf.depthwiseConv2d(x, w, strides, pad),
            [x, noise([...taps, from, 1 + (to % 2)], 2)],
          ),
          ...withGradients((x) => tf.maxPool(x, taps, strides, pad), [x]),
          tf.avgPool(x, taps, strides, pad),
          // With padding the stock gradient is wrong.
          ...withGradients((x) => tf.avgPool(x, taps, strides, 'valid'), [x]),
        ];
      },
      2e-5,
      40,
    );
  });

  it('agrees on pooling by pairs, whether or not the last pair fits', () => {
    const fields = {
      side: int(4, 7),
      strides: int(1, 3),
      pad: fc.constantFrom('same', 'valid', 1),
    };
    always(fields, ({ side, strides, pad }) => {
      const x = noise([2, side, side, 17]);
      const pool = (x) => tf.maxPool(x, 2, strides, pad);
      return [pool(x), tf.grad(pool)(x), tf.avgPool(x, 2, strides, pad)];
    });
  });

  it('agrees on 3-D convolution', () => {
    const triple = fc.tuple(int(1, 3), int(1, 3), int(1, 3));
    always(
      { taps: triple, strides: triple, pad: fc.constantFrom('same', 'valid') },
      ({ taps, strides, pad }) =>
        tf.conv3d(noise([2, 4, 6, 5, 2]), noise([...taps, 2, 3]), strides, pad),
    );
  });

  it.each(Object.keys(LINEAR))('gives the true gradient of %s', (name) =>
    expectAdjoint('privgrad', name),
  );

  it.each(Object.keys(MODELS))('gives the same gradients for %s', async (name) => {
    expect(
      worstError(await gradientsOn('privgrad', name), await gradientsOn('cpu', name)),
    ).toBeLessThan(1e-4);
  });
});
