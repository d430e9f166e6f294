import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { blocks, checkModel, repeatableLosses } from '../src';
import { generator } from '../src/model-checks/generator';
import { withStream } from '../src/autodiff/draws';
import { noiseRules } from '../src/rules/noise';
import {
  ENGINES,
  chunkOf,
  clipTo,
  custom,
  distance,
  expectClose,
  linear,
  norm,
  randomChunk,
  setUp,
  stack,
} from './helpers';

const L = tf.layers;
const create = (model, options) => setUp(model, randomChunk(model), options);
const rows = (count, width = 32) => chunkOf([tf.ones([count, width])], [tf.zeros([count, 2])]);
const dropped = (layer) => stack([32], layer, L.dense({ units: 2 }));
const through = (change) => dropped(custom((x, kernel) => blocks.dense(change(x), kernel)));
/** Values from a generator that TensorFlow.js knows nothing of. */
const ownValues = (next, shape, convert = (u) => u) =>
  tf.tensor(
    Float32Array.from({ length: tf.util.sizeFromShape(shape) }, () => convert(next())),
    shape,
  );

describe('dropout', () => {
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

  it.each([L.gaussianNoise({ stddev: 1 }), L.gaussianDropout({ rate: 0.5 })])(
    'takes the loop if rows would share the draw of a noise layer (%#)',
    (inner) => {
      const layer = custom((x, kernel) =>
        blocks.dense(tf.add(x, inner.call(tf.ones([1, 32]), { training: true })), kernel),
      );
      expect(checkModel(dropped(Object.assign(layer, { layer: inner }))).reason).toMatch(
        /not safe in a batch/,
      );
    },
  );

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

  it('gives a row that is redone exactly the mask that it had', () => {
    const model = linear([[32, 2]], ([x], [kernel]) =>
      blocks.dense(blocks.dropout(x, 0.5), kernel),
    );
    // At 1e20 the squares overflow, so the last row leaves the batched sums.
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
    ].map((run) => moments(withStream(() => createRandom(1), run)));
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

describe('seeded draws', () => {
  it.each([
    ['randomUniform', (shape) => tf.randomUniform(shape, 0, 1, 'float32', 1)],
    ['randomUniformInt', (shape) => tf.randomUniformInt(shape, 0, 2, 1)],
    ['randomStandardNormal', (shape) => tf.randomStandardNormal(shape, 'int32', 1)],
    ['truncatedNormal', (shape) => tf.truncatedNormal(shape, 0, 1, 'int32', 1)],
    ['randomGamma', (shape) => tf.randomGamma(shape, 2, 1, 'int32', 1)],
    ['multinomial', ([count, width]) => tf.multinomial(tf.zeros([count, 2]), width, 1)],
    ['rand', (shape) => tf.rand(shape, () => 1)],
  ])('are seen in tf.%s, even if they change nothing yet', (_, draw) => {
    const model = through((x) => tf.add(x, tf.mul(tf.cast(draw(x.shape), 'float32'), 0)));
    expect(checkModel(model).reason).toMatch(/not safe in a batch/);
  });

  it("are seen in the model's own generator, even if they change nothing yet", () => {
    const model = through((x) => tf.add(x, tf.mul(ownValues(generator(1), x.shape), 0)));
    expect(checkModel(model).reason).toMatch(/place in the batch/);
  });

  /** 0 for the first four rows, which is more than the comparison with the loop runs. */
  const late = (x) => tf.range(0, x.shape[0]).reshape([-1, 1]).greater(3).cast('float32');

  it('are seen in the outputs alone, however faint', () => {
    const layer = custom((x, kernel) => {
      const y = blocks.dense(x, kernel);
      return tf.add(y, tf.mul(y, tf.mul(late(x), 1e-4)));
    });
    const model = stack([3], layer);
    const loss = (y, p) => tf.sum(tf.mul(p, 0), 1);
    expect(checkModel(model, { loss }).reason).toMatch(/place in the batch/);
  });

  it('are seen in the losses alone', () => {
    const model = linear([[32, 2]], ([x], [kernel]) => tf.add(blocks.dense(x, kernel), late(x)));
    const { weigh, warnings } = setUp(model, rows(1));
    weigh(rows(1));
    expect(warnings).toEqual([expect.stringMatching(/place in the batch/)]);
  });

  it('are watched for only during a pass', () => {
    const hooks = () => [tf.engine().makeTensor, tf.engine().startScope];
    const before = hooks();
    create(through((x) => x)).weigh(rows(2));
    expect(hooks()).toEqual(before);
  });
});

describe('a model that keeps state from call to call', () => {
  /** A residual branch that starts at zero, so that its input does not reach the loss. */
  function branch(change) {
    const model = linear([[32, 2]], ([x], [kernel]) => blocks.dense(change(x), kernel));
    return [model, chunkOf([tf.ones([1, 32])], [tf.ones([1, 2])])];
  }
  const counting = (rate = () => 0.5) => {
    let seed = 1;
    return (x) => tf.dropout(x, rate(), undefined, seed++);
  };
  const KEEPERS = {
    'a seed that counts up': counting,
    'a counted seed that seldom drops': () => counting(() => 1e-6),
    'a generator of its own':
      (next = generator(1)) =>
      (x) =>
        tf.mul(x, ownValues(next, x.shape, Math.round)),
    'a table of masks that it walks through': () => {
      let place = 0;
      const table = ownValues(generator(1), [64, 32], Math.round);
      return (x) => tf.mul(x, tf.slice(table, place++ % 64, 1));
    },
  };

  it.each(Object.keys(KEEPERS))('is refused with %s, by the loop too', (name) => {
    for (const engine of ['auto', 'loop']) {
      expect(() => setUp(...branch(KEEPERS[name]()), { engine })).toThrow(/from call to call/);
    }
    expect(checkModel(through(KEEPERS[name]())).reason).toMatch(/from call to call/);
  });

  it('is refused if only its loss shows that', () => {
    let calls = 0;
    const model = linear([[32, 2]], ([x], [kernel]) =>
      tf.add(blocks.dense(x, kernel), tf.fill([1], calls++)),
    );
    expect(() => setUp(model, rows(1), { engine: 'loop' })).toThrow(/from call to call/);
  });

  it.each([
    ['maximum', (peak, x) => Math.max(peak, tf.max(x).dataSync()[0])],
    ['minimum', (peak, x) => Math.max(peak, -tf.min(x).dataSync()[0])],
  ])('is refused with a running %s, which only an outlier moves', (_, update) => {
    for (const engine of ['auto', 'loop']) {
      let peak = 1;
      const scaled = (x) => {
        const y = tf.div(x, peak);
        peak = update(peak, x);
        return y;
      };
      expect(() => setUp(...branch(scaled), { engine })).toThrow(/running statistic/);
    }
  });

  const coin =
    (seed, isOn = () => true) =>
    (x) =>
      isOn() ? tf.mul(x, tf.randomUniformInt([x.shape[0], 1], 0, 2, seed++).toFloat()) : x;
  const SEEDS = Array.from({ length: 12 }, (_, i) => 1 + 1000 * i);

  it('is refused with a counted seed that draws one bit, so that a few calls often agree', () => {
    for (const seed of SEEDS) {
      expect(() => setUp(...branch(coin(seed)))).toThrow(/from call to call/);
    }
  });

  it('is stopped at the first step that draws such a bit', () => {
    for (const seed of SEEDS) {
      let on = false;
      const { weigh, step } = setUp(...branch(coin(seed, () => on)), { engine: 'loop' });
      weigh(rows(1));
      [on, step.index] = [true, 1];
      expect(() => weigh(rows(1))).toThrow(/from call to call/);
    }
  });

  it.each([...[1, 2, 3, 4, 5, 6].map((call) => [call, 0]), [3, 0.5], [30, 0.5]])(
    'may log now and then, as at call %i of a step, with dropout of %f',
    (call, rate) => {
      let [calls, logged] = [-Infinity, 0];
      const logging = (x) => {
        if (++calls === call) logged += tf.sum(tf.greater(x, -1e7)).dataSync()[0];
        return tf.dropout(x, rate);
      };
      const { weigh } = setUp(...branch(logging), { engine: 'loop' });
      calls = 0;
      weigh(rows(1));
      expect(logged).toBe(32);
    },
  );

  it('may cache a constant', () => {
    const cache = new Map();
    const constant = (count) => {
      if (!cache.has(count)) cache.set(count, tf.keep(tf.tensor(Array(32).fill(0.5))));
      return cache.get(count);
    };
    expect(checkModel(through((x) => tf.mul(x, constant(x.shape[0])))).verdict).toBe('fast');
  });

  it.each(['auto', 'loop'])('is stopped by %s if that begins during the run', (engine) => {
    let rate = 0;
    const { weigh, step, context } = setUp(...branch(counting(() => rate)), { engine });
    const lossesOf = repeatableLosses(context);
    weigh(rows(2));
    [rate, step.index] = [0.5, 1];
    // A second try at the step must not get through.
    expect(() => weigh(rows(2))).toThrow(/from call to call/);
    expect(() => weigh(rows(2))).toThrow(/from call to call/);
    expect(() => lossesOf(rows(2), step)).toThrow(/from call to call/);
  });
});

describe('dropout that is turned on during the run', () => {
  function warmUp(seed) {
    let rate = 0;
    const made = setUp(
      through((x) => tf.dropout(x, rate, undefined, seed)),
      rows(1),
    );
    const lossesOf = repeatableLosses(made.context);
    made.weigh(rows(3));
    expect(made.warnings).toEqual([]);
    rate = 0.5;
    return { ...made, lossesOf };
  }

  it('takes the loop with one notice, and gives each row a mask of its own', () => {
    const { weigh, warnings } = warmUp();
    expect(new Set([...weigh(rows(3)).losses, ...weigh(rows(3)).losses]).size).toBe(6);
    expect(warnings).toEqual([expect.stringMatching(/not safe in a batch/)]);
  });

  it("with a seed, does not let a row's position choose its mask", () => {
    const { weigh, lossesOf } = warmUp(7);
    expect(new Set(weigh(rows(3)).losses).size).toBe(1);
    expect(new Set(lossesOf(rows(3))().dataSync()).size).toBe(1);
  });
});

describe('a seeded draw in a custom gradient, turned on during the run', () => {
  function warmUp(engine) {
    let on = false;
    const noisy = tf.customGrad((z) => ({
      value: tf.clone(z),
      gradFunc: (dy) => (on ? tf.mul(dy, tf.randomNormal(dy.shape, 0, 1, 'float32', 7)) : dy),
    }));
    const model = linear([[32, 2]], ([x], [kernel]) => noisy(blocks.dense(x, kernel)));
    const ones = (count) => chunkOf([tf.ones([count, 32])], [tf.ones([count, 2])]);
    const made = setUp(model, ones(1), { engine });
    const lossesOf = repeatableLosses(made.context);
    on = true;
    return { ...made, lossesOf, ones, kernel: model.variables[0] };
  }

  it.each(['auto', 'two-pass'])(
    "does not let a row's position choose its gradient in %s",
    (engine) => {
      const { weigh, warnings, ones } = warmUp(engine);
      expect(new Set(weigh(ones(3)).norms[0]).size).toBe(1);
      expect(warnings).toEqual([expect.stringMatching(/not safe in a batch/)]);
    },
  );

  it('nor for a caller of repeatableLosses', () => {
    const { lossesOf, step, ones, kernel } = warmUp();
    const losses = lossesOf(ones(2), step);
    const [first, second] = [0, 1].map(
      (row) => tf.variableGrads(() => tf.sum(tf.slice(losses(), row, 1)), [kernel]).grads,
    );
    expect(first[kernel.name].arraySync()).toEqual(second[kernel.name].arraySync());
    expect(tf.norm(first[kernel.name]).arraySync()).toBeGreaterThan(0);
  });
});
