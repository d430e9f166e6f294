import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { blocks, checkModel, checkRule, fixModel, registerRule, repeatableLosses } from '../src';
import { withDraws } from '../src/random';
import { noiseRules } from '../src/rules/noise';
import {
  ENGINES,
  chunkOf,
  clipTo,
  custom,
  distance,
  expectClose,
  expectExact,
  expectMatches,
  linear,
  norm,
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

describe('pitfall 6: batch normalisation', () => {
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

describe('pitfall 11: examples that mix', () => {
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

describe('pitfall 12: regularisers', () => {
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

  it('pitfall 7: a weight that is also used outside its layer takes the loop', () => {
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

describe('dropout', () => {
  const rows = (count, width = 32) => chunkOf([tf.ones([count, width])], [tf.zeros([count, 2])]);
  const dropped = (layer) => stack([32], layer, L.dense({ units: 2 }));

  it.each(ENGINES)('%s measures and sums under the same masks', (engine) => {
    const recurrent = L.lstm({ units: 4, dropout: 0.3, recurrentDropout: 0.3 });
    const model = stack(
      [3, 8],
      L.gaussianNoise({ stddev: 1 }),
      recurrent,
      L.dropout({ rate: 0.3 }),
      L.dense({ units: 2 }),
    );
    const { weigh, warnings } = create(model, { engine });
    const chunk = randomChunk(model, 1);
    const results = [weigh(chunk, [clipTo(1e-4)]), weigh(chunk, [clipTo(1e-4)])];
    expectClose(
      results.map(({ sum }) => norm(sum)),
      [1e-4, 1e-4],
    );
    expect(distance(results[0].sum, results[1].sum)).toBeGreaterThan(1e-6);
    expect(warnings).toEqual([]);
  });

  it('keeps the mean and drops at the given rate', () => {
    const values = [...blocks.dropout(tf.ones([100, 400]), 0.25).dataSync()];
    expect(values.filter((value) => value === 0).length / values.length).toBeCloseTo(0.25, 1.7);
    expect(new Set(values)).toEqual(new Set([0, Math.fround(4 / 3)]));
  });

  it.each(['auto', 'loop'])(
    '%s gives each row a fresh mask, despite a seed or a shared noise shape',
    (engine) => {
      for (const options of [{ seed: 1 }, { noiseShape: [1, 32] }]) {
        const { weigh } = setUp(dropped(L.dropout({ rate: 0.5, ...options })), rows(1), { engine });
        expect(new Set([...weigh(rows(2)).losses, ...weigh(rows(2)).losses]).size).toBe(4);
      }
    },
  );

  it('takes the loop if a custom layer ties masks to positions', () => {
    const model = dropped(
      custom((x, kernel) => blocks.dense(tf.dropout(x, 0.5, undefined, 7), kernel)),
    );
    const { weigh, warnings } = setUp(model, rows(1));
    expect(new Set(weigh(rows(3)).norms[0]).size).toBe(1);
    expect(warnings).toHaveLength(1);
  });

  it('sees such a mask behind stock noise too', () => {
    const seeded = custom((x, kernel) => blocks.dense(tf.dropout(x, 0.5, undefined, 7), kernel));
    expect(checkModel(stack([32], L.gaussianNoise({ stddev: 1 }), seeded)).verdict).toBe('slow');
  });

  it.each([
    ['fast', 'blocks.dropout', (x) => blocks.dropout(x, 0.5)],
    ['slow', 'tf.dropout, whose seed is short', (x) => tf.dropout(x, 0.5)],
    [
      'slow',
      'a seeded mask beside an unseeded one',
      (x) => tf.dropout(tf.dropout(x, 0.5), 0.5, undefined, 7),
    ],
    ['slow', 'a seeded mask that seldom drops', (x) => tf.dropout(x, 1e-6, undefined, 2)],
    [
      'slow',
      'faint seeded noise',
      (x) => tf.add(x, tf.randomNormal(x.shape, 0, 1e-7, 'float32', 2)),
    ],
    [
      'slow',
      'a function of the later places',
      (x) => tf.add(x, tf.range(0, x.shape[0]).reshape([-1, 1]).floorDiv(4)),
    ],
    ['slow', 'a mask that rows share', (x) => tf.mul(x, blocks.dropout(tf.ones([1, 32]), 0.5))],
  ])('is %s with %s in a custom layer', (verdict, _, drop) => {
    expect(checkModel(dropped(custom((x, kernel) => blocks.dense(drop(x), kernel)))).verdict).toBe(
      verdict,
    );
  });

  it('takes the loop if rows would share the draw of a noise layer', () => {
    const inner = L.gaussianNoise({ stddev: 1 });
    const layer = custom((x, kernel) =>
      blocks.dense(tf.add(x, inner.call(tf.ones([1, 32]), { training: true })), kernel),
    );
    expect(checkModel(dropped(Object.assign(layer, { layer: inner }))).reason).toMatch(
      /not safe in a batch/,
    );
  });

  it('gives two sources on one stream draws of their own', () => {
    const [model, random] = [dropped(L.dropout({ rate: 0.5 })), createRandom(1)];
    const [first, second] = [0, 1].map(() => setUp(model, rows(1), { random }).weigh(rows(2)).sum);
    expect(second).not.toEqual(first);
  });

  it('runs rows alone when a random operation appears that the check did not see', () => {
    const seen = [];
    const layer = custom((x, kernel) => {
      if (!x.dataSync().includes(99)) return blocks.dense(x, kernel);
      seen.push(x.shape[0]);
      return blocks.dense(tf.dropout(x, 0.5), kernel);
    });
    const { weigh } = setUp(dropped(layer), rows(1));
    weigh(chunkOf([tf.fill([3, 32], 99)], [tf.zeros([3, 2])]));
    expect(seen).toEqual([3, 1, 1, 1]);
  });

  it('takes every entry of a mask from the secret stream, with no seed between', () => {
    const drawn = [];
    const watched = (stream) => ({
      ...stream,
      fork: (label) => watched(stream.fork(label)),
      gaussian: (shape) => (drawn.push(shape), tf.fill(shape, 3)),
    });
    const model = stack(
      [32],
      L.gaussianNoise({ stddev: 1 }),
      L.dropout({ rate: 0.5 }),
      L.dense({ units: 2 }),
    );
    const { weigh } = setUp(model, rows(1), { random: watched(createRandom(1)) });
    expect(new Set(weigh(rows(5)).losses).size).toBe(1);
    expect(drawn).toEqual([
      [5, 32],
      [5, 32],
    ]);
  });

  it('gives a row that is weighed again the mask that it had', () => {
    const model = linear([[32, 2]], ([x], [kernel]) =>
      blocks.dense(blocks.dropout(x, 0.5), kernel),
    );
    // At 1e20 the squares overflow, so the last row leaves the shared products.
    const kept = (size) => {
      const chunk = chunkOf(
        [tf.concat([tf.zeros([2, 32]), tf.fill([1, 32], size)])],
        [tf.ones([3, 2])],
      );
      return setUp(model, chunk, { random: createRandom(1) })
        .weigh(chunk)
        .sum.map((x) => x !== 0);
    };
    expect(kept(1e20)).toEqual(kept(1));
    expect(new Set(kept(1)).size).toBe(2);
  });

  it.each([
    ['gaussianNoise', { stddev: 0.7 }],
    ['gaussianDropout', { rate: 0.3 }],
    ['alphaDropout', { rate: 0.3 }],
  ])('gives %s the moments of the stock layer', (name, options) => {
    const [layer, x] = [L[name](options), tf.fill([400, 100], 2)];
    const { rule } = noiseRules.find(({ sample }) => sample().constructor === layer.constructor);
    const moments = (y) => Object.values(tf.moments(y)).map((moment) => moment.arraySync());
    const [ours, stock] = [
      () => rule(layer, [x], { training: true }),
      () => layer.call(x, { training: true }),
    ].map((run) => moments(withDraws(() => createRandom(1), run)));
    expectClose(ours, stock, 0.02);
    expect(rule(layer, [x], {})).toBe(x);
  });

  it("follows the run's stream, chunk by chunk", () => {
    const model = stack(
      [32],
      L.gaussianNoise({ stddev: 1 }),
      L.dropout({ rate: 0.5 }),
      L.dense({ units: 2 }),
    );
    const run = (seed) => {
      const { weigh } = setUp(model, rows(1), { random: createRandom(seed) });
      return [weigh(rows(2)).sum, weigh(rows(2)).sum];
    };
    const [first, again, other] = [run(1), run(1), run(2)];
    expect(again).toEqual(first);
    expect(first[1]).not.toEqual(first[0]);
    expect(other[0]).not.toEqual(first[0]);
  });

  it('repeats its masks for repeatableLosses', () => {
    const original = Math.random;
    const draw = repeatableLosses(setUp(dropped(L.dropout({ rate: 0.5 })), rows(1)).context);
    const [first, second] = [draw(rows(3)), draw(rows(3))];
    expect(first().arraySync()).toEqual(first().arraySync());
    expect(second().arraySync()).not.toEqual(first().arraySync());
    expect(Math.random).toBe(original);
  });
});
