import fc from 'fast-check';
import { expect, it } from 'vitest';
import { loadAddon } from '../src/backend/addon';
import { describeNative } from './native';

const floats = (length) => Float32Array.from({ length }, (_, i) => i % 7);
const arrays = (...lengths) => lengths.map(floats);
const WINDOW = [2, 3, 4, 5, 3, 3, 2, 1, 1, 4, 4, 2, 1, 1, 0];
const POOL = WINDOW.with(2, 3);

/** A valid call of each function, and the position of its output. */
const CALLS = {
  unary: () => [2, 'Tanh', floats(20), floats(20), 0, 0],
  cast: () => [1, floats(20), new Uint8Array(20)],
  binary: () => [5, 'Add', floats(6), [2, 1, 3], floats(4), [4, 1], floats(24)],
  scaledSum: () => [4, floats(9), 2, floats(9), 3, floats(9)],
  select: () => [3, new Uint8Array(9), floats(9), floats(9), floats(9)],
  addAll: () => [1, [floats(5), floats(5)], floats(5)],
  reduce: () => [2, 'Sum', floats(24), floats(8), [2, 3, 4]],
  all: () => [1, new Uint8Array(12), new Uint8Array(3), 4],
  softmax: () => [1, floats(12), floats(12), [3, 4]],
  fill: () => [0, floats(12), 1],
  copy: () => [2, floats(90), [0, 1, 9], floats(90), [0, 10, 1], [9, 10]],
  gather: () => [2, floats(24), Int32Array.of(0, 3), floats(12), [1, 2, 4, 3, 2], false],
  segmentSum: () => [2, floats(6), Int32Array.of(0, 3), floats(12), [2, 3, 4]],
  matMul: () => [
    3,
    floats(24),
    floats(20),
    floats(5),
    floats(30),
    [2, 1, 3, 4, 5],
    false,
    true,
    'Add',
    floats(30),
  ],
  conv2D: () => [3, floats(120), floats(72), floats(4), floats(96), WINDOW],
  conv2DInputGradient: () => [2, floats(96), floats(72), floats(120), WINDOW],
  conv2DFilterGradient: () => [2, floats(120), floats(96), floats(72), WINDOW, false],
  patches: () => [1, floats(120), floats(432), WINDOW],
  pool: () => [1, floats(120), floats(72), POOL, true],
  poolGradient: () => [2, floats(120), floats(72), floats(120), POOL],
  crossEntropy: () => [1, arrays(3, 12), arrays(3), [3, 4]],
  crossEntropyGradient: () => [1, arrays(3, 12, 3), arrays(12), [3, 4]],
  ghostSquaredNorms: () => [1, arrays(24, 30), arrays(2), [2, 3, 4, 5]],
  products: () => [1, arrays(24, 30), arrays(40, 2), [2, 3, 4, 5]],
  productSquaredNorms: () => [1, arrays(24, 30), arrays(2), [2, 3, 4, 5]],
  layerNorm: () => [1, arrays(24, 4, 4), arrays(24), [2, 3, 4], 0.1],
  layerNormGradient: () => [1, arrays(24, 4, 24), arrays(24, 8, 8), [2, 3, 4], 0.1],
  attention: () => [1, arrays(60, 80, 80, 8), arrays(60, 48), [2, 3, 4, 2, 5], true],
  attentionGradient: () => [1, arrays(60, 80, 80, 48, 60), arrays(60, 80, 80), [2, 3, 4, 2, 5]],
  lstm: () => [1, arrays(48, 16, 4, 4), arrays(12, 12, 48), [2, 3, 2], true],
  lstmGradient: () => [1, arrays(12, 4, 48, 12, 4, 16), arrays(48, 4, 4), [2, 3, 2], true],
  bltNoise: () => [1, arrays(5, 5, 10), arrays(5, 10), [0.9, 0.5], [0.1, 0.2], 1, 1],
  rowSquaredNorms: () => [1, floats(12), floats(3), 4],
  addGaussian: () => [1, floats(9), floats(9), new Uint8Array(32), 0, 1, 1],
};

const number = fc.oneof(
  fc.integer({ min: -2, max: 12 }),
  fc.constantFrom(0.5, NaN, Infinity, 1000, 2 ** 31, 2 ** 32 + 1, 2 ** 52, -(2 ** 52), 1e300),
);
const junk = fc.constantFrom(
  null,
  undefined,
  'Max',
  {},
  [],
  3,
  new Float64Array(12),
  new ArrayBuffer(48),
  new DataView(new ArrayBuffer(8)),
);
const change = fc.record({ argument: fc.nat(), position: fc.nat(), number, junk, kind: fc.nat(9) });

function spoil(value, { position, number, junk, kind }) {
  if (kind === 0) return junk;
  if (typeof value === 'number') return number;
  if (typeof value === 'boolean') return !value;
  if (Array.isArray(value) && ArrayBuffer.isView(value[0]) && kind > 2) {
    return value.with(position % value.length, floats(position % 50));
  }
  if (Array.isArray(value))
    return kind === 1 || !value.length
      ? [...value, number]
      : value.with(position % value.length, number);
  if (!(value?.length >= 0) || !ArrayBuffer.isView(value)) return value;
  if (kind === 1) return new Int32Array(value.length).fill(number);
  return kind === 2
    ? value.map(() => number)
    : new value.constructor(Math.max(0, value.length + (position % 5) - 2));
}

describeNative('the addon', () => {
  it('has a valid call here for each function that computes', () => {
    const others = [
      'bytesToCacheLine',
      'finish',
      'ghostBlockTerms',
      'instructionSet',
      'preferHugePages',
      'threadCount',
    ];
    expect([...Object.keys(CALLS), ...others].sort()).toEqual(Object.keys(loadAddon()).sort());
  });

  it.each(Object.keys(CALLS))(
    '%s refuses bad arguments, and writes nowhere but its output',
    (name) => {
      const addon = loadAddon();
      addon[name](...CALLS[name]().slice(1));
      let refusals = 0;
      fc.assert(
        fc.property(fc.array(change, { minLength: 1, maxLength: 3 }), (changes) => {
          const [at, ...args] = CALLS[name]();
          for (const one of changes)
            args[one.argument % args.length] = spoil(args[one.argument % args.length], one);
          const length = args[at]?.length ?? 0;
          const fenced = new Float32Array(length + 128).fill(-7);
          if (args[at] instanceof Float32Array) args[at] = fenced.subarray(64, 64 + length);
          try {
            addon[name](...args);
          } catch (error) {
            refusals++;
            // A caught panic has the code GenericFailure: a check should have come first.
            if (error.code === 'GenericFailure') throw error;
          }
          expect(addon.finish()).toBeNull();
          return fenced.every((value, i) => value === -7 || (i >= 64 && i < 64 + length));
        }),
        { numRuns: Number(process.env.FUZZ_RUNS ?? 500) },
      );
      expect(refusals).toBeGreaterThan(50);
    },
  );

  it('refuses an output that overlaps an input', () => {
    const x = floats(20);
    expect(() => loadAddon().unary('Neg', x.subarray(0, 10), x.subarray(9, 19), 0, 0)).toThrow(
      /overlaps/,
    );
  });

  it.each(Object.keys(CALLS))('%s refuses an output that overlaps any other array', (name) => {
    const count = CALLS[name]().flat().filter(ArrayBuffer.isView).length;
    const at = CALLS[name]()[0];
    for (let other = 0; other < count; other++) {
      const args = CALLS[name]().slice(1);
      const pair = [[args[at]].flat()[0], args.flat().filter(ArrayBuffer.isView)[other]];
      // A key is copied before the call returns, so it may lie anywhere.
      if (pair[0] === pair[1] || (name === 'addGaussian' && pair[1] instanceof Uint8Array))
        continue;
      const buffer = new ArrayBuffer(4096);
      const move = (x) => (pair.includes(x) ? new x.constructor(buffer, 0, x.length) : x);
      const moved = args.map((arg) => (Array.isArray(arg) ? arg.map(move) : move(arg)));
      expect(() => loadAddon()[name](...moved)).toThrow(/overlaps/);
    }
  });
});
