import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { rgp } from '../src';
import { carriersOf, rebuild } from '../src/rgp/carriers';
import { chunkOf, expectClose, flat, loopGradients, norm, normal } from './helpers';
import { range, seeded, stagesOf, values } from './helpers';

const { layers } = tf;
const loss = tf.losses.meanSquaredError;
const views = ({ input, output }, g) => [tf.matMul(input, g, true), tf.matMul(g, output)];
const project = (carriers, g) => rebuild(carriers, ...views(carriers, g));
const gram = (matrix) => tf.matMul(matrix, matrix, true);
const lowRank = (rows, rank, columns, seed = 0) =>
  tf.matMul(normal([rows, rank], seed + 10), normal([rank, columns], seed + 11));

describe('carriers', () => {
  test('a worked projection', () => {
    // The paper's matrices are outputs × inputs; kernels are the transpose.
    const g = tf.transpose(tf.range(1, 10).reshape([3, 3]));
    const output = tf.tensor([Math.SQRT1_2, Math.SQRT1_2, 0], [3, 1]);
    const carriers = { input: tf.tensor([0, 0.6, 0.8], [3, 1]), output };
    const [dL, dR] = views(carriers, g);
    expectClose(dL, [3.6, 7.8, 12]);
    expectClose(dR, [3.535534, 4.949747, 6.363961]);
    const projected = tf.transpose(rebuild(carriers, dL, dR));
    expectClose(projected, [2.5, 2.24, 2.82, 2.5, 4.76, 6.18, 0, 7.2, 9.6]);
    expect(norm(flat([dL, dR])) ** 2).toBeCloseTo(295.3, 3);
    expect(norm(values(projected)) ** 2).toBeCloseTo(230.32, 3);
  });

  test('rebuilding is an orthogonal projection, and the identity at full rank', () => {
    const size = fc.integer({ min: 3, max: 9 });
    const property = fc.property(size, size, fc.nat(), fc.nat(2), (d, p, seed, iterations) => {
      const [g, random] = [normal([d, p], seed), createRandom(`carriers ${seed}`)];
      const carriers = carriersOf(random.gaussian([d, p]), 2, iterations, random);
      const once = project(carriers, g);
      expectClose(project(carriers, once), once);
      expectClose(tf.sum(tf.mul(once, tf.sub(g, once))), [0], 1e-4);
      const full = carriersOf(random.gaussian([d, p]), Math.min(d, p), iterations, random);
      expectClose(project(full, g), g);
    });
    fc.assert(property, { numRuns: 25 });
  });

  test('unit noise is rebuilt to a squared norm of r(p + d − r)', () => {
    const random = createRandom(0);
    const carriers = carriersOf(normal([30, 20]), 4, 1, random);
    const draws = range(400).map(() =>
      rebuild(carriers, random.gaussian([4, 20]), random.gaussian([30, 4])),
    );
    expect(Math.abs(norm(flat(draws)) ** 2 / 400 - 184)).toBeLessThan(3);
  });

  test.each([
    ['zero', () => tf.zeros([7, 5])],
    ['rank 1', () => lowRank(7, 1, 5)],
    ['NaN', () => tf.fill([7, 5], NaN)],
    ['ordinary', () => normal([7, 5])],
  ])('they are orthonormal for a change that is %s', (_, change) => {
    const { input, output } = carriersOf(change(), 3, 1, createRandom(0));
    expectClose(gram(input), tf.eye(3));
    expectClose(gram(output), tf.eye(3));
  });

  test('one iteration finds a change of rank r', () => {
    const change = lowRank(9, 3, 6);
    const { input, output } = carriersOf(change, 3, 1, createRandom(0));
    expectClose(tf.matMul(tf.matMul(change, output), output, false, true), change, 1e-4);
    expectClose(tf.matMul(input, tf.matMul(input, change, true)), change, 1e-4);
  });
});

describe('rgp', () => {
  function setUp(options, stack, inputShape) {
    const model = seeded(tf.sequential({ layers: stack }));
    const spec = { loss, inputs: [inputShape], targets: [model.outputs[0].shape.slice(1)] };
    const { stages, stepAt } = stagesOf(rgp(options), model, spec);
    const source = stages.gradients;
    const weigh = (x, y, step, bound = Infinity) => {
      const groups = [Object.keys(source.shapes(step))];
      const rules = [(length) => Math.min(1, bound / length)];
      return source.weigh(chunkOf(x, y), step, { groups, rules });
    };
    /** Reads a variable's carriers back, by rebuilding single coordinates. */
    const carriersAt = (variable, step) => {
      const shapes = source.shapes(step);
      const [[rank, p], [d]] = [shapes[`${variable.name}:L`], shapes[`${variable.name}:R`]];
      const rebuilt = (dL, dR) => {
        const mean = { [`${variable.name}:L`]: dL, [`${variable.name}:R`]: dR };
        return flat(source.reconstruct(mean, { ...step, variables: [variable] }));
      };
      const output = tf.tensor(rebuilt(tf.zeros([rank, p]), tf.eye(d, rank)), [d, p]);
      const right = tf.transpose(tf.slice(output, 0, rank));
      const picks = tf.transpose(right);
      // With ∂R = 0 the rebuilt matrix is input·∂L·(I − output·outputᵀ).
      const free = tf.sub(normal([rank, p]), tf.matMul(tf.matMul(normal([rank, p]), right), picks));
      const [basis] = tf.linalg.qr(tf.transpose(free));
      const seen = tf.tensor(rebuilt(tf.transpose(basis), tf.zeros([d, rank])), [d, p]);
      return { input: tf.matMul(seen, basis), output: right };
    };
    return { model, source, stepAt, weigh, carriersAt };
  }
  const dense = (options = {}) =>
    setUp({ rank: 2, ...options }, [layers.dense({ units: 5, inputShape: [6] })], [6]);

  test.each([
    ['dense', [6], () => layers.dense({ units: 5, activation: 'tanh', inputShape: [6] })],
    ['sequence', [3, 6], () => layers.dense({ units: 5, inputShape: [3, 6] })],
    ['conv', [4, 4, 2], () => layers.conv2d({ filters: 5, kernelSize: 2, inputShape: [4, 4, 2] })],
  ])('one joint clip of G·Rᵀ, Lᵀ·G and the other gradients: %s', (_, shape, first) => {
    const stack = [
      first(),
      ...(shape.length > 1 ? [layers.flatten()] : []),
      layers.dense({ units: 2 }),
    ];
    const { model, source, stepAt, weigh, carriersAt } = setUp({ rank: 2 }, stack, shape);
    const [x, y, step] = [normal([4, ...shape]), normal([4, 2], 2), stepAt(0)];
    const [kernel, ...others] = step.variables;
    const carriers = carriersAt(kernel, step);
    const outputs = values(model.predict(x));
    const own = loopGradients(model, loss, x, y).map((g) => {
      const matrix = tf.reshape(g[kernel.name], [-1, 5]);
      const rest = others.map(({ name }) => g[name]);
      const length = norm(flat([...views(carriers, matrix), ...rest]));
      const update = flat([project(carriers, matrix), ...rest]);
      return { length, update: update.map((value) => value * Math.min(1, 0.5 / length)) };
    });
    const { sums, norms } = weigh(x, y, step, 0.5);
    expectClose(
      [...norms[0]].map((length, i) => length / own[i].length),
      [1, 1, 1, 1],
      1e-3,
    );
    const expected = tf.addN(own.map(({ update }) => tf.tensor(update)));
    expectClose(flat(source.reconstruct(sums[0], step)), expected, 1e-3);
    expect(values(model.predict(x))).toEqual(outputs);
  });

  test('the carriers follow the weights in the warm-up, and their change afterwards', () => {
    const { model, stepAt, carriersAt } = dense({ warmupSteps: 2 });
    const [kernel] = stepAt(0).variables;
    const start = tf.clone(kernel);
    const missed = (matrix, index) =>
      norm(values(tf.sub(matrix, project(carriersAt(kernel, stepAt(index)), matrix))));
    const target = lowRank(6, 2, 5);
    model.setWeights([target, tf.zeros([5])]);
    expect(missed(target, 1)).toBeLessThan(1e-3);
    expect(missed(target, 2)).toBeGreaterThan(0.02);
    kernel.assign(tf.add(start, target));
    expect(missed(target, 3)).toBeLessThan(1e-3);
  });

  test('carriers ignore the batch, and random ones the weights too', () => {
    const after = (options, seed, weightSeed = 0) => {
      const { model, stepAt, weigh, carriersAt } = dense(options);
      seeded(model, weightSeed);
      weigh(normal([3, 6], seed), normal([3, 5], seed), stepAt(0));
      return [0, 1].map((t) => flat(carriersAt(stepAt(t).variables[0], stepAt(t))));
    };
    expect(after({}, 1)).toEqual(after({}, 2));
    expect(after({}, 1)).not.toEqual(after({}, 1, 5));
    const random = after({ carriers: 'random' }, 1);
    expect(after({ carriers: 'random' }, 2, 5)).toEqual(random);
    expect(random[0]).not.toEqual(random[1]);
  });

  test('784 → 64 releases 6,784 numbers, and no full gradient is formed', async () => {
    const layer = layers.dense({ units: 64, useBias: false, inputShape: [784] });
    const { stepAt, weigh } = setUp({}, [layer], [784]);
    const [x, y] = [normal([4, 784]), normal([4, 64])];
    expect(flat(weigh(x, y, stepAt(0)).sums[0])).toHaveLength(6784);
    const { kernels } = await tf.profile(() => void weigh(x, y, stepAt(0)));
    // The tape keeps handles on the weights, which copies nothing.
    const sizes = kernels
      .filter(({ name }) => !['Identity', 'Reshape'].includes(name))
      .flatMap(({ outputShapes }) => outputShapes.map(tf.util.sizeFromShape));
    expect(Math.max(...sizes)).toBeLessThan(784 * 64);
  });
});
