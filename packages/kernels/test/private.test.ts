import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { describeNative, noise, run, worstError } from './native';

const int = (min, max) => fc.integer({ min, max });
const axis = fc.record({
  size: int(7, 11),
  taps: int(1, 4),
  stride: int(1, 3),
  dilation: int(1, 2),
  before: int(0, 3),
  after: int(0, 3),
});
const convolution = fc.record({
  y: axis,
  x: axis,
  batch: int(1, 5),
  from: int(1, 5),
  to: int(1, 20),
  pad: fc.constantFrom('valid', 'same', 'explicit'),
});

/** The padding and output size of one axis, from TensorFlow's definitions. */
function layout({ size, taps, stride, dilation, before, after }, pad) {
  const span = (taps - 1) * dilation + 1;
  if (pad === 'valid') return [0, Math.floor((size - span) / stride) + 1];
  if (pad === 'explicit') return [before, Math.floor((size + before + after - span) / stride) + 1];
  const out = Math.ceil(size / stride);
  return [Math.floor(Math.max(0, (out - 1) * stride + span - size) / 2), out];
}

describeNative('the fused private kernels', () => {
  it('give the patches and per-example filter gradients of plain loops', () => {
    fc.assert(
      fc.property(convolution, ({ y, x, batch, from, to, pad }) =>
        tf.tidy(() => {
          const [[top, height], [left, width]] = [layout(y, pad), layout(x, pad)];
          const [images, dy] = [
            noise([batch, y.size, x.size, from]),
            noise([batch, height, width, to], 2),
          ];
          const [pixels, gradients] = [images.arraySync(), dy.arraySync()];
          const taps = y.taps * x.taps * from;
          const [patches, filters] = [[], new Float64Array(batch * taps * to)];
          for (let b = 0; b < batch; b++) {
            for (let p = 0; p < height * width; p++) {
              const [row, column] = [Math.floor(p / width), p % width];
              for (let t = 0; t < taps; t++) {
                const [i, j] = [Math.floor(t / from / x.taps), Math.floor(t / from) % x.taps];
                const line = pixels[b][row * y.stride + i * y.dilation - top];
                const value = line?.[column * x.stride + j * x.dilation - left]?.[t % from] ?? 0;
                patches.push(value);
                for (let o = 0; o < to; o++)
                  filters[(b * taps + t) * to + o] += value * gradients[b][row][column][o];
              }
            }
          }
          const attrs = {
            filterShape: [y.taps, x.taps, from, to],
            strides: [y.stride, x.stride],
            dilations: [y.dilation, x.dilation],
            pad:
              pad === 'explicit'
                ? [
                    [0, 0],
                    [y.before, y.after],
                    [x.before, x.after],
                    [0, 0],
                  ]
                : pad,
          };
          const actual = run('PrivgradPatches', { x: images }, attrs);
          expect(actual.shape).toEqual([batch, height * width, taps]);
          expect(worstError(actual.dataSync(), patches)).toBe(0);
          const each = run('PrivgradConv2DPerExampleFilter', { x: images, dy }, attrs);
          expect(each.shape).toEqual([batch, ...attrs.filterShape]);
          expect(worstError(each.dataSync(), filters)).toBeLessThan(1e-5);
        }),
      ),
    );
  });

  it.each([0, 1, 4])('correlate noise through %d buffers in float64', (m) => {
    const n = 3 * 701;
    const inputs = { x: noise([3, 701]), z: noise([n], 2), state: noise([m, n], 3) };
    const [theta, omega] = [
      [1 - 1e-9, 0.99, 0.9, 0.3].slice(0, m),
      [0.01, 0.1, 0.2, 0.3].slice(0, m),
    ];
    const [out, next] = run('PrivgradBltNoise', inputs, { theta, omega, stdDev: 0.7, scale: 0.1 });
    const [x, z, state] = Object.values(inputs).map((input) => input.dataSync());
    const y = Array.from(z, (draw, i) =>
      omega.reduce((rest, w, k) => rest - w * state[k * n + i], draw),
    );
    expect([out.shape, next.shape]).toEqual([
      [3, 701],
      [m, n],
    ]);
    expect(
      worstError(
        out.dataSync(),
        x.map((value, i) => (value + 0.7 * y[i]) * 0.1),
      ),
    ).toBe(0);
    expect(
      worstError(
        next.dataSync(),
        state.map((old, at) => theta[Math.floor(at / n)] * old + y[at % n]),
      ),
    ).toBe(0);
  });

  it('refuse shapes that do not fit', () => {
    const attrs = { filterShape: [2, 2, 1, 3], strides: [1, 1], dilations: [1, 1], pad: 'valid' };
    const x = noise([2, 5, 4, 1]);
    expect(() =>
      run('PrivgradConv2DPerExampleFilter', { x, dy: noise([2, 3, 4, 3]) }, attrs),
    ).toThrow(/gives \[2,4,3,3\]/);
    expect(() => run('PrivgradPatches', { x: noise([2, 5, 4, 2]) }, attrs)).toThrow(/does not fit/);
    expect(() => run('PrivgradRowSquaredNorms', { x: tf.scalar(1) })).toThrow(/batch axis/);
  });

  it.each([[[0, 3]], [[3, 0]], [[5]], [[7, 31]], [[40, 33, 9]], [[2, 3_000_001]]])(
    'give row norms for shape %j',
    (shape) => {
      const x = noise(shape).add(3);
      const [values, expected] = [x.dataSync(), new Float64Array(shape[0])];
      const width = x.size / shape[0];
      for (let i = 0; i < values.length; i++) expected[Math.floor(i / width)] += values[i] ** 2;
      expect(
        worstError(run('PrivgradRowSquaredNorms', { x }).dataSync(), expected, 0),
      ).toBeLessThan(1e-7);
    },
  );

  it('keep overflow, NaN and tiny norms in their own rows', () => {
    const rows = [1e20, NaN, -Infinity, 2 ** -70, 2].map((value) => [value, ...Array(99).fill(0)]);
    const norms = run('PrivgradRowSquaredNorms', { x: tf.tensor(rows) });
    expect([...norms.dataSync()]).toEqual([Infinity, NaN, Infinity, 2 ** -140, 4]);
  });
});
