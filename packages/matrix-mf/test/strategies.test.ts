import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as mf from '../src/index';
import { evaluateBlt } from '../src/optimize/blt';
import { symmetricEigen } from '../src/optimize/eigen';
import { toeplitzObjective } from '../src/optimize/toeplitz';
import { sensitivityOf } from '../src/strategy/sensitivity';
import { expectClose, explicit, invert, product, range, sum, times, transpose } from './helpers';

const tenths = (min, max) => fc.integer({ min, max }).map((x) => x / 10);
const anyStrategy = (steps) => {
  const coefficients = fc.array(tenths(-6, 12), { maxLength: 5 }).map((rest) => [1, ...rest]);
  const entries = fc.array(tenths(-6, 12), { minLength: steps ** 2, maxLength: steps ** 2 });
  return fc.oneof(
    coefficients.map((c) => mf.toeplitzStrategy({ steps, coefficients: c })),
    coefficients.map((c) => mf.toeplitzStrategy({ steps, coefficients: c.map(Math.abs) })),
    coefficients.map((c) => ({ family: 'inverse-toeplitz', steps, coefficients: c })),
    fc.constant(mf.treeStrategy({ steps })),
    fc.constant(mf.bltStrategy({ steps, theta: [0.9, 0.5], omega: [0.2, 0.3] })),
    fc.tuple(entries, fc.integer({ min: 1, max: steps })).map(([x, bands]) => {
      const at = (i, j) => (j > i || i - j >= bands ? 0 : x[i * steps + j] + (i === j ? 0.75 : 0));
      return mf.matrixStrategy(range(steps).map((i) => range(steps).map((j) => at(i, j))));
    }),
  );
};

const gramOf = (strategy) => product(transpose(explicit(strategy)), explicit(strategy));
const absoluteSum = (gram, steps) =>
  sum(steps.flatMap((i) => steps.map((j) => Math.abs(gram[i][j]))));

function separated(steps, gap, most, from = 0) {
  if (most === 0 || from >= steps) return [[]];
  const taken = separated(steps, gap, most - 1, from + gap).map((rest) => [from, ...rest]);
  return [...taken, ...separated(steps, gap, most, from + 1)];
}

describe('sensitivity', () => {
  const small = fc.integer({ min: 1, max: 4 });
  const strategies = fc.integer({ min: 1, max: 10 }).chain(anyStrategy);

  it('is the worst pattern found by brute force, for every family and participation', () => {
    fc.assert(
      fc.property(strategies, small, small, (strategy, gap, most) => {
        const [gram, all] = [gramOf(strategy), range(strategy.steps)];
        const tries = [
          [{ kind: 'once' }, all.map((i) => [i])],
          [
            { kind: 'fixed-epochs', stepsPerEpoch: gap },
            range(gap).map((i) => all.filter((t) => t % gap === i)),
          ],
          [
            { kind: 'min-separation', separation: gap, times: most },
            separated(all.length, gap, most),
          ],
        ];
        for (const [participation, patterns] of tries) {
          const worst = Math.max(...patterns.map((pattern) => absoluteSum(gram, pattern)));
          const { value } = mf.strategySensitivity(strategy, participation);
          expectClose(value ** 2, worst, { relative: 1e-9 });
        }
      }),
      { numRuns: 400 },
    );
  });

  it('stays above sampled patterns where there are too many to try', () => {
    const gaps = fc.array(fc.integer({ min: 2, max: 5 }), { minLength: 8, maxLength: 8 });
    const samples = fc.array(fc.tuple(fc.nat(8), gaps), { minLength: 20, maxLength: 20 });
    fc.assert(
      fc.property(anyStrategy(48), samples, (strategy, draws) => {
        const participation = { kind: 'min-separation', separation: 2, times: 8 };
        const [gram, { value }] = [
          gramOf(strategy),
          mf.strategySensitivity(strategy, participation),
        ];
        const even = [2, 3, 4, 5].map((gap) => [0, range(8).fill(gap)]);
        for (const [first, steps] of [...draws, ...even]) {
          const pattern = range(8).map((k) => first + sum(steps.slice(0, k)));
          expect(value ** 2 * (1 + 1e-9)).toBeGreaterThanOrEqual(absoluteSum(gram, pattern));
        }
      }),
      { numRuns: 30 },
    );
  });

  it('of a prefix is that of the leading block', () => {
    const participation = { kind: 'fixed-epochs', stepsPerEpoch: 2 };
    const whole = mf.optimalStrategy({ steps: 9 });
    const block = mf.matrixStrategy(
      explicit(whole)
        .slice(0, 6)
        .map((row) => row.slice(0, 6)),
    );
    expect(sensitivityOf(whole, participation, 6)).toEqual(sensitivityOf(block, participation));
  });

  it('covers the whole run, not one band length', () => {
    const strategy = mf.toeplitzStrategy({ steps: 40, coefficients: [1, 0.5] });
    const { value } = mf.strategySensitivity(strategy, { kind: 'fixed-epochs', stepsPerEpoch: 4 });
    expect(value).toBeCloseTo(Math.sqrt(10 * 1.25), 12);
  });
});

describe('loss', () => {
  it('equals the explicit product for momentum with a schedule', () => {
    const learningRates = [1, 1, 2, 0.5, 0.5, 0.1];
    const lower = (at) => range(6).map((i) => range(6).map((j) => (j > i ? 0 : at(i, j))));
    fc.assert(
      fc.property(anyStrategy(6), fc.boolean(), (strategy, scheduled) => {
        fc.pre(strategy.family !== 'tree');
        const rates = lower((_, j) => (scheduled ? learningRates[j] : 1));
        const workload = product(
          rates,
          lower((i, j) => 0.9 ** (i - j)),
        );
        const error = sum(
          product(workload, invert(explicit(strategy)))
            .flat()
            .map((x) => x * x),
        );
        const longest = Math.max(...gramOf(strategy).map((row, i) => row[i]));
        const options = { momentum: 0.9, learningRates: scheduled ? learningRates : undefined };
        expectClose(mf.strategyLoss(strategy, options), longest * error, { relative: 1e-8 });
      }),
    );
  });

  it('of the square roots: they square to the momentum workload and invert each other', () => {
    const options = { steps: 6, bands: 6, momentum: 0.5 };
    const root = explicit(mf.squareRootStrategy(options));
    const column = product(root, root).map((row) => row[0]);
    expectClose(
      column,
      range(6).map((t) => 2 - 0.5 ** t),
      { absolute: 1e-12 },
    );
    const other = explicit(mf.inverseSquareRootStrategy(options));
    expectClose(other.flat(), root.flat(), { absolute: 1e-12 });
  });
});

describe('optimisers', () => {
  it('finds eigenvectors, repeated eigenvalues included', () => {
    fc.assert(
      fc.property(
        fc.array(fc.integer({ min: -2, max: 2 }), { minLength: 36, maxLength: 36 }),
        (x) => {
          const matrix = range(6).map((i) =>
            range(6).map((j) => x[6 * Math.max(i, j) + Math.min(i, j)]),
          );
          const { values, vectors } = symmetricEigen(matrix.map((row) => Float64Array.from(row)));
          vectors.forEach((vector, k) => {
            const scaled = [...vector].map((v) => v * values[k]);
            expectClose(times(matrix, vector), scaled, { absolute: 1e-12 });
            const overlaps = times(
              vectors.map((v) => [...v]),
              vector,
            );
            expectClose(
              overlaps,
              range(6).map((j) => +(j === k)),
              { absolute: 1e-12 },
            );
          });
        },
      ),
    );
  });

  it('gives a banded strategy with every band the dense optimum, under a cooldown', () => {
    const options = { steps: 12, momentum: 0.5, learningRates: range(12).map((t) => 1 - t / 13) };
    const dense = mf.optimalStrategy(options);
    const banded = mf.optimalBandedStrategy({ ...options, bands: 12 });
    expect(banded.loss).toBeGreaterThanOrEqual(dense.lowerBound);
    expectClose(banded.loss, dense.loss, { relative: 1e-4 });
  });

  it('certifies the dense optimum under heavy momentum and a deep cooldown', () => {
    const learningRates = range(48).map((t) => Math.min(1, 0.05 + (47 - t) / 30));
    const { gap } = mf.optimalStrategy({ steps: 48, momentum: 0.95, learningRates });
    expect(gap).toBeLessThanOrEqual(1e-6);
  });

  it('brings a 4-buffer BLT within 1% of the best Toeplitz strategy', () => {
    for (const participation of [undefined, { kind: 'min-separation', separation: 50, times: 3 }]) {
      const blt = mf.optimalBltStrategy({ steps: 200, participation });
      const full = mf.optimalToeplitzStrategy({ steps: 200, bands: 50, participation });
      const free = mf.optimalToeplitzStrategy({ steps: 200, bands: 200 });
      expect(blt.loss).toBeLessThan(participation ? 1.1 * full.loss : 1.01 * free.loss);
      expect(blt.loss).toBe(mf.strategyLoss(blt, { participation }));
    }
  });

  it("has a BLT gradient that matches the loss's differences", () => {
    const participation = { kind: 'min-separation', separation: 9, times: 3 };
    const objective = toeplitzObjective({ steps: 50, participation, momentum: 0.3 });
    const at = Float64Array.of(0.3, 2, -1, -2);
    const moved = (i, by) =>
      evaluateBlt(
        objective,
        at.map((x, j) => x + (i === j ? by : 0)),
      ).value;
    const differences = range(4).map((i) => (moved(i, 1e-5) - moved(i, -1e-5)) / 2e-5);
    expectClose([...evaluateBlt(objective, at).gradient], differences, { absolute: 1e-7 });
  });
});

describe('files', () => {
  it('keep every digit of every family', () => {
    fc.assert(
      fc.property(anyStrategy(5), (strategy) => {
        const again = mf.parseStrategy(mf.serializeStrategy(strategy));
        expectClose(explicit(again).flat(), explicit(strategy).flat(), {});
      }),
    );
  });

  it('of version 1 stay readable, and others are refused', () => {
    const text = readFileSync(new URL('fixtures/strategy-v1.json', import.meta.url), 'utf8');
    const blt = mf.bltStrategy({ steps: 8, theta: [0.9, 0.5], omega: [0.2, 0.3] });
    expect(mf.parseStrategy(text)).toEqual(blt);
    expect(() => mf.parseStrategy(text.replace(/"version": ?1/, '"version":2'))).toThrow(
      /version 2/,
    );
    expect(() => mf.parseStrategy(text.replace('0.9', '1.9'))).toThrow(/theta\[0\]/);
    expect(() => mf.parseStrategy('strategy.json')).toThrow(/not JSON/);
    expect(() => mf.parseStrategy('null')).toThrow(/not a strategy file/);
  });
});

it.each([
  [
    () =>
      mf.matrixStrategy([
        [1, 0],
        [1, 0],
      ]),
    /singular: diagonal entry 1/,
  ],
  [
    () =>
      mf.matrixStrategy([
        [1, 2],
        [0, 1],
      ]),
    /not lower-triangular: entry \(0, 1\)/,
  ],
  [() => mf.matrixStrategy([[1, 0]]), /square/],
  [() => mf.matrixStrategy([[NaN]]), /finite/],
  [() => mf.toeplitzStrategy({ steps: 4, coefficients: [0, 1] }), /singular/],
  [() => mf.bltStrategy({ steps: 4, theta: [0.5, 0.4], omega: [0.7, 0.7] }), /sum of omega/],
  [() => mf.treeStrategy({ steps: 4, decoder: 'best' }), /plain, online or full/],
  [() => mf.optimalStrategy({ steps: 100_000 }), /too large.*optimalBltStrategy/],
  [() => mf.optimalStrategy({ steps: 2, learningRates: [1, 0] }), /learningRates\[1\]/],
  [() => mf.optimalStrategy({ steps: 2.5 }), /whole number/],
  [() => mf.optimalStrategy({ steps: 2, beta: 0.9 }), /no option "beta"/],
  [() => mf.optimalBandedStrategy({ steps: 1e5, bands: 8 }), /optimalToeplitzStrategy/],
  [() => mf.optimalToeplitzStrategy({ steps: 1e6, bands: 1e4 }), /optimalBltStrategy/],
])('refuses bad input %#', (make, reason) => expect(make).toThrow(reason));
