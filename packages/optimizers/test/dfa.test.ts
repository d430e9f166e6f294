import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { dfa } from '../src';
import { boundsFor } from '../src/dfa/bounds';
import { drawFeedback } from '../src/dfa/feedback';
import { networkOf } from '../src/dfa/network';
import { chunkOf, expectClose, flat, loopGradients, norm, normal } from './helpers';
import { poisson, range, seeded, stagesOf, trainerOf, values } from './helpers';

const { layers } = tf;
const loss = 'categoricalCrossentropy';
const labels = (rows) =>
  tf.cast(
    tf.oneHot(
      tf.tensor1d(
        range(rows).map((i) => i % 3),
        'int32',
      ),
      3,
    ),
    'float32',
  );
const output = () => layers.dense({ units: 3, activation: 'softmax' });
const mlp = (inputs, hidden, activation = 'sigmoid') => [
  layers.inputLayer({ inputShape: [inputs] }),
  ...hidden.map((units) => layers.dense({ units, activation })),
  output(),
];
const cnn = () => [
  layers.conv2d({ filters: 2, kernelSize: 2, activation: 'tanh', inputShape: [5, 5, 1] }),
  layers.conv2d({ filters: 2, kernelSize: 2, activation: 'tanh' }),
  layers.maxPooling2d({ poolSize: 2, strides: 1 }),
  layers.flatten(),
  layers.dense({ units: 4, activation: 'sigmoid' }),
  output(),
];

function setUp(stack, options = {}, seed = 0) {
  const model = seeded(tf.sequential({ layers: stack }));
  const shape = model.inputs[0].shape.slice(1);
  const spec = { loss, inputs: [shape], targets: [[3]], seed };
  const { stages, stepAt } = stagesOf(dfa(options), model, spec);
  const sums = (x, y, more = {}, step = stepAt(0)) => {
    const { gradient } = stages.clip.clip(chunkOf(x, y, more), step).sums;
    return step.variables.map(({ name }) => gradient[name]);
  };
  return { model, shape, stages, stepAt, sums };
}

/** With these the feedback is the transposed weights, and nothing is clipped. */
const LOOSE = { clipNorm: 1e6, errorNorm: 10, feedbackNorm: 100 };
const backpropagating = ({ model, stages }) =>
  stages.restore({ 'feedback/0': tf.transpose(model.layers.at(-1).getWeights()[0]) });

describe('dfa', () => {
  test('a worked update', () => {
    const clipNorm = 0.1 * Math.sqrt((1 + 2 ** 2) * (1 + 0.225 ** 2));
    const { model, stages, sums } = setUp(mlp(2, [2]), { clipNorm, errorNorm: 0.1 });
    const logits = tf.log([0.7, 0.2, 0.1]);
    model.setWeights([tf.zeros([2, 2]), tf.zeros([2]), tf.zeros([2, 3]), logits]);
    stages.restore({ 'feedback/0': tf.mul(0.45, tf.tensor([1, 0, 0, 2, -1, 0], [3, 2])) });
    const [kernel, bias, , error] = sums(tf.tensor([[3, 4]]), tf.tensor([[0, 1, 0]]));
    expectClose(error, [0.065561, -0.074927, 0.009366], 1e-6);
    expectClose(bias, [0.006322, -0.016859], 1e-6);
    expectClose(tf.transpose(kernel), [0.007586, 0.010115, -0.02023, -0.026974], 1e-6);
    expect(norm(flat([kernel, bias]))).toBeCloseTo(0.04026, 5);
  });

  test('the output layer counts with gain 1, so τ_h is 9.4766 and not 25.64', () => {
    const model = tf.sequential({ layers: mlp(2, [2, 2]) });
    const variables = model.weights.map((weight) => weight.read());
    const { head } = networkOf({ kind: 'layers', model, loss: [loss] });
    const inputNorm = (clipNorm) =>
      boundsFor(head, 0, variables, { clipNorm, errorNorm: 0.1, feedbackNorm: 0.9 }).input;
    expect(inputNorm(1)).toBeCloseTo(9.4766, 4);
    expect(inputNorm(2.693)).toBeCloseTo(25.64, 1);
  });

  test('the worst example reaches the bound and does not pass it', () => {
    const { model, stages, sums } = setUp(mlp(2, [100], 'linear'));
    model.setWeights([tf.zeros([2, 100]), tf.fill([100], 50), tf.zeros([100, 3]), tf.zeros([3])]);
    // Far too strong, as a damaged checkpoint might have it.
    stages.restore({ 'feedback/0': tf.mul(normal([3, 100]), 1e3) });
    expect(norm(flat(sums(tf.tensor([[1e25, 1e25]]), labels(1))))).toBeCloseTo(1, 5);
  });

  test.each([
    ['dense', () => mlp(4, [5, 6], 'relu')],
    ['hybrid', cnn],
  ])('any example stays within the bound, alone or in company: %s', (_, stack) => {
    const { shape, stepAt, sums } = setUp(stack(), { clipNorm: 0.3 });
    const step = stepAt(0, { clipFactor: 0.1 });
    const scale = fc.constantFrom(0, 1e-30, 1, 30, 1e10, 1e25, 3e38, Infinity, NaN);
    const property = fc.property(fc.tuple(scale, scale, scale), fc.nat(), (scales, seed) => {
      const rows = scales.map((factor, i) => tf.mul(normal([1, ...shape], seed + i), factor));
      const own = rows.map((x, i) => flat(sums(x, tf.slice(labels(3), i, 1), {}, step)));
      for (const update of own) expect(norm(update)).toBeLessThan(0.03 * 1.0001);
      const together = flat(sums(tf.concat(rows), labels(3), {}, step));
      expectClose(together, tf.addN(own.map((update) => tf.tensor(update))), 1e-6);
    });
    fc.assert(property, { numRuns: 20 });
  });

  test.each([
    ['dense', () => mlp(4, [5], 'tanh')],
    ['hybrid', cnn],
  ])('with B = Wᵀ and no clipping it is backpropagation: %s', (_, stack) => {
    const subject = setUp(stack(), LOOSE);
    backpropagating(subject);
    const [x, y] = [normal([4, ...subject.shape]), labels(4)];
    const own = loopGradients(subject.model, tf.metrics[loss], x, y);
    const expected = tf.addN(own.map((gradients) => tf.tensor(flat(gradients))));
    expectClose(flat(subject.sums(x, y)), expected);
  });

  test("in the hybrid, a layer's kernel and bias are clipped together to S/√L", () => {
    const { model, shape, sums } = setUp(cnn(), { clipNorm: 2 });
    const [kernel, bias] = model.layers[4].getWeights();
    // A large kernel makes the backpropagated signal large; a matching bias keeps its units alive.
    const x = normal([1, ...shape]);
    const features = model.layers.slice(0, 4).reduce((h, layer) => layer.apply(h), x);
    const large = tf.mul(kernel, 1e3);
    model.layers[4].setWeights([large, tf.neg(tf.matMul(features, large)).reshape(bias.shape)]);
    const parts = sums(x, labels(1));
    expectClose([norm(flat(parts.slice(0, 2))), norm(flat(parts.slice(2, 4)))], [1, 1], 1e-4);
  });

  test("a unit's update is the mean over its rows, and zero if one is not finite", () => {
    const { sums } = setUp(mlp(4, [5]));
    const [x, y] = [normal([2, 4]), labels(2)];
    const unit = { units: 1, owners: Int32Array.of(0, 0) };
    expectClose(flat(sums(x, y, unit)), tf.div(flat(sums(x, y)), 2), 1e-7);
    expect(norm(flat(sums(tf.mul(x, [[1], [NaN]]), y, unit)))).toBe(0);
  });

  test('clipping changes no prediction', () => {
    const { model, stages, stepAt } = setUp(mlp(4, [5]), { clipNorm: 0.2, errorNorm: 0.1 });
    const x = tf.mul(normal([3, 4]), 20);
    expectClose(stages.clip.clip(chunkOf(x, labels(3)), stepAt(0)).outputs[0], model.predict(x));
  });

  test('the feedback survives a save into a run with other randomness', () => {
    const [saved, resumed] = [setUp(mlp(4, [5, 5])), setUp(mlp(4, [5, 5]), {}, 1)];
    const update = ({ sums }) => flat(sums(normal([2, 4]), labels(2)));
    const before = update(saved);
    expect(update(resumed)).not.toEqual(before);
    resumed.stages.restore(saved.stages.save());
    expect([update(resumed), update(saved)]).toEqual([before, before]);
  });

  test('the feedback has spectral norm β, and no more', () => {
    for (const seed of range(3)) {
      const b = drawFeedback(10, 256, 0.9, createRandom(seed)).arraySync();
      const dot = (u, v) => u.reduce((sum, x, i) => sum + x * v[i], 0);
      // The trace of a high power of B·Bᵀ/β² bounds its largest eigenvalue from above.
      let power = b.map((u) => b.map((v) => dot(u, v) / 0.81));
      for (let i = 0; i < 18; i++) power = power.map((u) => power.map((v) => dot(u, v)));
      const largest = power.reduce((sum, row, i) => sum + row[i], 0) ** (2 ** -19);
      expect(largest).toBeLessThanOrEqual(1);
      expect(largest).toBeGreaterThan(0.9999);
    }
  });

  test('it learns', async () => {
    const model = seeded(tf.sequential({ layers: mlp(3, [8], 'tanh') }));
    const y = labels(90);
    const x = tf.add(tf.mul(y, 2), tf.mul(normal([90, 3]), 0.3));
    const options = {
      model,
      loss,
      steps: 60,
      noiseMultiplier: 0.5,
      optimizer: tf.train.adam(0.05),
    };
    await trainerOf({ ...options, plugins: [poisson(0.5), dfa()] }).fit(x, y);
    const right = tf.equal(tf.argMax(model.predict(x), 1), tf.argMax(y, 1));
    expect(values(tf.mean(tf.cast(right, 'float32')))[0]).toBeGreaterThan(0.9);
  });

  const input = (inputShape = [4]) => layers.inputLayer({ inputShape });
  test.each([
    [/BatchNormalization/, () => [input(), layers.batchNormalization(), output()]],
    [/Dropout/, () => [input(), output(), layers.dropout({ rate: 0.5 }), output()]],
    [/activation .* is selu/, () => mlp(4, [3], 'selu')],
    [/SimpleRNN/, () => [input([2, 4]), layers.simpleRNN({ units: 2 }), output()]],
    [/Dense/, () => [input([2, 4]), layers.dense({ units: 2 }), layers.flatten(), output()]],
  ])('it refuses %s', (message, stack) => {
    expect(() => setUp(stack())).toThrow(message);
  });

  test('it refuses shared weights, branches, custom losses and too small a bound', () => {
    const [x, shared] = [tf.input({ shape: [3] }), output()];
    const attempt =
      (outputs, own = loss) =>
      () =>
        stagesOf(dfa(), tf.model({ inputs: x, outputs }), {
          loss: own,
          inputs: [[3]],
          targets: [[3]],
        });
    expect(attempt(shared.apply(shared.apply(x)))).toThrow(/used twice/);
    expect(attempt(layers.add().apply([x, output().apply(x)]))).toThrow(/joins branches/);
    expect(attempt(output().apply(x), (y, p) => tf.sub(y, p))).toThrow(/custom loss/);
    expect(() => setUp(mlp(4, [5]), { errorNorm: 1 })).toThrow(/Lower errorNorm/);
  });
});
