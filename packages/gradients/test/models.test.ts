import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { blocks, checkModel, checkRule, fixModel, registerRule } from '../src';
import {
  ENGINES,
  chunkOf,
  clipTo,
  custom,
  distance,
  expectExact,
  expectMatches,
  linear,
  ownGradients,
  prepare,
  random,
  randomChunk,
  setUp,
  stack,
} from './helpers';

const L = tf.layers;
const valuesOf = (model) => model.getWeights().map((weight) => [...weight.dataSync()]);
const create = (model, options) => setUp(model, randomChunk(model), options);
const nested = (...layers) =>
  tf.sequential({ name: 'inner', layers: [L.dense({ units: 16, inputShape: [3] }), ...layers] });

describe('batch normalisation', () => {
  const build = (options = {}) =>
    stack([3], nested(L.batchNormalization({ name: 'bn', ...options })), L.dense({ units: 2 }));

  it.each(ENGINES)('is refused by %s, nested too, with the weights untouched', (engine) => {
    const model = build();
    const before = valuesOf(model);
    expect(() => create(model, { engine })).toThrow(/"inner\/bn".*fixModel/);
    expect(valuesOf(model)).toEqual(before);
  });

  it('is refused even with nothing to train', () => {
    expect(() => create(build({ center: false, scale: false }))).toThrow(/batch normalisation/);
  });

  it('runs in inference mode when frozen', () => {
    const model = build({ trainable: false });
    const before = valuesOf(model);
    const losses = ({ inputs, targets }) =>
      tf.metrics.meanSquaredError(targets[0], model.apply(inputs));
    expectExact(model, randomChunk(model), { engines: ['auto', 'loop'], losses });
    expect(valuesOf(model)).toEqual(before);
  });

  it('is refused in a custom layer that keeps statistics', () => {
    const mean = tf.variable(tf.zeros([3]), false);
    const model = stack(
      [3],
      custom((x, kernel) => (mean.assign(tf.mean(x, 0)), blocks.dense(x, kernel))),
    );
    expect(() => create(model, { engine: 'loop' })).toThrow(/writes to the variable/);
    expect([...mean.dataSync()]).toEqual([0, 0, 0]);
  });

  it('is replaced by fixModel, in a compiled copy with the same weights', () => {
    const model = build();
    expect(checkModel(model).layers).toContainEqual(
      expect.objectContaining({ name: 'inner/bn', verdict: 'refused' }),
    );
    const fixed = fixModel(model);
    expect(checkModel(model).verdict).toBe('refused');
    expect(checkModel(fixed).verdict).toBe('fast');
    expect(fixed.getLayer('inner').getLayer('bn').getConfig().groups).toBe(2);
    expect(valuesOf(fixed)).toEqual(valuesOf(model).slice(0, 6));
    expectExact(fixed, randomChunk(fixed));
  });

  it('is frozen by fixModel, which keeps the predictions', () => {
    const model = prepare(nested(L.batchNormalization(), L.dense({ units: 2, trainable: false })));
    model.layers[1].setWeights([random([16]), random([16]), random([16]), tf.abs(random([16]))]);
    const [fixed, x] = [fixModel(model, { batchNorm: 'freeze' }), random([4, 3])];
    expect(fixed).toBeInstanceOf(tf.Sequential);
    expect(fixed.predict(x).arraySync()).toEqual(model.predict(x).arraySync());
    expect(fixed.trainableWeights).toHaveLength(2);
    expect(checkModel(fixed).verdict).toBe('fast');
  });
});

it('refuses a stateful recurrent layer', () => {
  const layers = [L.gru({ units: 2, stateful: true, batchInputShape: [4, 3, 2], name: 'memory' })];
  expect(() => create(prepare(tf.sequential({ layers })))).toThrow(/"memory".*stateful/);
});

describe('examples that mix', () => {
  it.each([
    ['a batch mean', (x) => tf.sub(x, tf.mean(x, 0))],
    [
      'earlier rows',
      (x) => tf.matMul(tf.linalg.bandPart(tf.ones([x.shape[0], x.shape[0]]), -1, 0), x),
    ],
    ['the batch size', (x) => tf.div(x, x.shape[0])],
    ['a batch mean behind dropout', (x) => tf.dropout(tf.sub(x, tf.mean(x, 0)), 0.1)],
  ])('refuses a layer that uses %s, which the loop may still run', (_, mix) => {
    const model = stack(
      [3],
      custom((x, kernel) => mix(blocks.dense(x, kernel))),
    );
    expect(() => create(model)).toThrow(/depends on the other examples/);
    expect(checkModel(model).verdict).toBe('refused');
    expect(() => create(model, { engine: 'loop' })).not.toThrow();
  });

  it('refuses a loss that mixes examples', () => {
    const model = prepare(stack([3], L.dense({ units: 2 })), (y, p) =>
      tf.squaredDifference(p, tf.mean(y, 0)),
    );
    expect(() => create(model)).toThrow(/depends on the other examples/);
  });

  it.each([
    [
      'a softmax that subtracts the largest value of the whole batch',
      (z) => {
        const powers = tf.exp(tf.sub(z, tf.max(z)));
        return tf.div(powers, tf.sum(powers, 1, true));
      },
    ],
    ['a guard that rescales the batch', (z) => tf.div(z, tf.maximum(tf.div(tf.max(z), 50), 1))],
    ['a batch sum at weight zero', (z) => tf.add(z, tf.mul(tf.sum(z), 0))],
  ])('keeps the bound when only an outlier reaches the other rows: %s', (_, mix) => {
    const model = stack(
      [3],
      custom((x, kernel) => mix(blocks.dense(x, kernel))),
    );
    const { weigh, warnings } = create(model);
    const one = randomChunk(model, 1);
    const [x, y] = [one.inputs[0], one.targets[0]].map((row) => tf.tile(row, [20, 1]));
    const bound = 1e-3;
    const without = weigh(chunkOf([x], [y]), [clipTo(bound)]).sum;
    for (const value of [1e6, -1e6, NaN]) {
      const more = chunkOf(
        [tf.concat([x, tf.fill([1, 3], value)])],
        [tf.concat([y, one.targets[0]])],
      );
      expect(distance(weigh(more, [clipTo(bound)]).sum, without)).toBeLessThan(1.001 * bound);
    }
    expect(warnings).toEqual([expect.stringMatching(/an outlier changes the other examples/)]);
  });

  it('takes the loop if only the gradients mix', () => {
    const leak = tf.customGrad((x) => ({
      value: x.clone(),
      gradFunc: (dy) => tf.add(dy, tf.sum(dy, 0)),
    }));
    const model = stack(
      [3],
      custom((x, kernel) => leak(blocks.dense(x, kernel))),
    );
    const [{ weigh, warnings, objective }, chunk] = [create(model), randomChunk(model)];
    expectMatches(weigh, chunk, ownGradients(objective, chunk));
    expect(warnings).toEqual([expect.stringMatching(/different gradient in a batch/)]);
  });

  it('gives a loss that averages over the batch one value for each example', () => {
    const model = prepare(stack([3], L.dense({ units: 2 })), (y, p) =>
      tf.mean(tf.squaredDifference(y, p)),
    );
    expectExact(model, randomChunk(model), { engines: ['auto', 'loop'] });
  });

  it('refuses a function that gives a batch mean', () => {
    const { variables, losses } = linear([[2, 2]], ([x], [kernel]) => blocks.dense(x, kernel));
    const chunk = chunkOf([random([3, 2])], [random([3, 2])]);
    expect(() => setUp({ variables, losses: (rows) => tf.mean(losses(rows)) }, chunk)).toThrow(
      /one loss per example/,
    );
  });
});

describe('regularisers', () => {
  it('leaves a penalty on the weights out of the clipped gradients', () => {
    const model = stack(
      [3],
      L.dense({ units: 2, kernelRegularizer: tf.regularizers.l2({ l2: 10 }) }),
    );
    expectExact(model, randomChunk(model), { engines: ['auto', 'loop'] });
  });

  it('refuses a loss that a layer adds as it runs, and takes it back', () => {
    const layer = custom(
      (x, kernel, self) => (self.addLoss(() => tf.sum(x)), blocks.dense(x, kernel)),
      'sparse',
    );
    expect(() => create(stack([3], layer))).toThrow(/"sparse".*addLoss/);
    expect(layer.losses).toEqual([]);
  });

  it('refuses a penalty that reads stored activations', () => {
    let seen = tf.scalar(0);
    const layer = custom(
      (x, kernel) => ((seen = tf.keep(tf.sum(x))), blocks.dense(x, kernel)),
      'sparse',
    );
    layer.addLoss(() => tf.square(seen));
    expect(() => create(stack([3], layer))).toThrow(/"sparse".*addLoss/);
  });
});

describe('custom layers', () => {
  const plain = (name) => custom((x, kernel) => tf.tanh(tf.matMul(x, kernel)), name);

  it('take the exact loop, with one notice that names them', () => {
    const model = stack([3], L.dense({ units: 3, name: 'first' }), plain('mine'));
    const [{ weigh, warnings, objective }, chunk] = [create(model), randomChunk(model)];
    weigh(chunk);
    expectMatches(weigh, chunk, ownGradients(objective, chunk));
    expect(warnings).toEqual([expect.stringContaining('"mine"')]);
    expect(checkModel(model).layers.map(({ name, verdict }) => [name, verdict])).toEqual([
      ['first', 'fast'],
      ['mine', 'slow'],
    ]);
    // It costs nothing while it is not trained.
    expectExact(model, chunk, { variables: objective.variables.slice(0, 2) });
  });

  it('a weight that is also used outside its layer takes the loop', () => {
    const encoder = L.dense({ units: 3 });
    const tied = custom((x) => tf.matMul(x, encoder.trainableWeights[0].read(), false, true));
    const model = stack([3], encoder, tied);
    const [{ weigh, warnings, objective }, chunk] = [create(model), randomChunk(model)];
    expectMatches(weigh, chunk, ownGradients(objective, chunk));
    expect(warnings).toHaveLength(1);
  });

  it('are fast with a rule, which is in place only during a pass', () => {
    const layer = plain('ruled');
    expect(() => checkRule(() => new layer.constructor({}), { shape: [3] })).toThrow(
      /no fast rule/,
    );
    registerRule(layer.constructor, (self, [x]) => tf.tanh(blocks.dense(x, self.kernel.read())));
    const before = tf.memory().numTensors;
    checkRule(() => new layer.constructor({}), { shape: [3] });
    expect(tf.memory().numTensors).toBe(before);
    const model = stack([3], layer);
    expectExact(model, randomChunk(model), { engines: ENGINES });
    expect(Object.hasOwn(layer, 'call')).toBe(false);
  });

  it('fall back to their own code if the rule is wrong', () => {
    const layer = plain('misruled');
    registerRule(layer.constructor, (self, [x]) => tf.sin(blocks.dense(x, self.kernel.read())));
    expect(() => checkRule(() => new layer.constructor({}), { shape: [3] })).toThrow(
      /different outputs/,
    );
    const model = stack([3], layer);
    const [{ weigh, warnings, objective }, chunk] = [create(model), randomChunk(model)];
    expectMatches(weigh, chunk, ownGradients(objective, chunk));
    expect(warnings).toHaveLength(1);
  });

  it('do not inherit the rule of a stock layer', () => {
    class Doubled extends L.dense({ units: 1 }).constructor {
      call(inputs, options) {
        return tf.mul(super.call(inputs, options), 2);
      }
    }
    const model = stack([3], new Doubled({ units: 2 }));
    const [{ weigh, objective }, chunk] = [create(model), randomChunk(model)];
    expectMatches(weigh, chunk, ownGradients(objective, chunk));
  });
});
