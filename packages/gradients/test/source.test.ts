import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, vi } from 'vitest';
import { projectUses, scaleUses, transformUses } from '../src';
import {
  ENGINES,
  chunkOf,
  clipTo,
  expectClose,
  expectExact,
  expectMatches,
  kernelsOf,
  ownGradients,
  random,
  randomChunk,
  randomIds,
  setUp,
  stack,
} from './helpers';

const L = tf.layers;
const text = (depth = 1) =>
  stack(
    [5],
    L.embedding({ inputDim: 6, outputDim: 4 }),
    L.conv1d({ filters: 5, kernelSize: 2, activation: 'tanh' }),
    ...Array.from({ length: depth }, () => L.dense({ units: 6, activation: 'tanh' })),
    L.flatten(),
    L.dense({ units: 3 }),
  );
const sample = (model, rows) => randomChunk(model, rows, [randomIds([rows, 5], 6)]);
const mean = (rows) =>
  rows[0].map((_, i) => rows.reduce((total, row) => total + row[i], 0) / rows.length);

describe.each(ENGINES)('%s', (engine) => {
  const model = text();

  it("takes a unit's gradient as the mean over its rows", () => {
    const plain = sample(model, 6);
    const { weigh, objective } = setUp(model, plain, { engine });
    const rows = ownGradients(objective, plain);
    const units = [mean(rows.slice(0, 3)), rows[3], mean(rows.slice(4))];
    const owners = Int32Array.of(0, 0, 0, 1, 2, 2);
    expectMatches(weigh, chunkOf(plain.inputs, plain.targets, { owners }), units);

    const spoilt = tf.add(plain.targets[0], tf.tensor([0, NaN, 0, 0, 0, 0], [6, 1]));
    const chunk = chunkOf(plain.inputs, [spoilt], { owners, weights: Uint8Array.of(1, 0, 1) });
    expectClose(weigh(chunk, [() => 1]).sum, units[2]);
  });

  it('gives the losses and outputs of the rows', () => {
    const chunk = sample(model, 3);
    const { source, step, names } = setUp(model, chunk, { engine });
    const { losses, outputs } = source.weigh(chunk, step, { groups: [names], rules: [clipTo(1)] });
    const expected = model.predict(chunk.inputs);
    expectClose([...outputs[0].dataSync()], [...expected.dataSync()]);
    expectClose(
      [...losses.dataSync()],
      [...tf.metrics.meanSquaredError(chunk.targets[0], expected).dataSync()],
    );
  });

  it("differentiates the step's variables only", () => {
    const variables = model.trainableWeights.map((w) => w.read()).filter((v) => v.rank === 1);
    expectExact(model, sample(model, 3), { engines: [engine], variables });
  });

  it.each(['project', 'scale', 'clamp'])('takes the norm after a map: %s', (kind) => {
    const chunk = sample(model, 4);
    const variables = model.trainableWeights.map((w) => w.read());
    const sides = new Map(
      variables.map((v) => [
        v,
        [random([v.size / v.shape.at(-1), 2]), random([v.shape.at(-1), 2]), random(v.shape)],
      ]),
    );
    const clamp = (g) => tf.clipByValue(g, -0.05, 0.05);
    const direct = (v, g) => {
      const [left, right, scale] = sides.get(v);
      const matrix = tf.reshape(g, [-1, v.shape.at(-1)]);
      if (kind === 'project') return [tf.matMul(left, matrix, true), tf.matMul(matrix, right)];
      return [kind === 'scale' ? tf.mul(g, scale) : clamp(g)];
    };
    const named = (v, list) =>
      Object.fromEntries(list.map((value, i) => [`${v.name}:${i}`, value]));
    const map = {
      shapes: (v) =>
        named(
          v,
          direct(v, v).map((g) => g.shape),
        ),
      uses(v, uses) {
        const [left, right, scale] = sides.get(v);
        if (kind === 'project')
          return named(
            v,
            [{ left }, { right }].map((side) => projectUses(uses, v.shape, side)),
          );
        return named(v, [
          kind === 'scale' ? scaleUses(uses, scale) : transformUses(uses, v.shape, clamp),
        ]);
      },
    };
    const { weigh, objective, source } = setUp(model, chunk, { engine, map });
    const expected = ownGradients(objective, chunk).map((row) =>
      variables.flatMap((v) =>
        direct(v, tf.tensor(row.splice(0, v.size), v.shape)).flatMap((g) => [...g.dataSync()]),
      ),
    );
    expectMatches(weigh, chunk, expected);
    expect(source.variableOf(`${variables[1].name}:0`)).toBe(variables[1].name);
  });
});

describe('work', () => {
  it.each(ENGINES)(
    '%s reads back a fixed number of times, whatever the depth and the rows',
    (engine) => {
      const reads = [
        [1, 2],
        [5, 12],
      ].map(([depth, rows]) => {
        const model = text(depth);
        const chunk = sample(model, rows);
        const { source, step, names } = setUp(model, chunk, { engine });
        const spy = vi.spyOn(tf.engine(), 'readSync');
        source.weigh(chunk, step, {
          groups: names.map((name) => [name]),
          rules: [clipTo(1), clipTo(2)],
        });
        const count = spy.mock.calls.length;
        spy.mockRestore();
        return count;
      });
      // The ids, then the norms. The loop reads a synthetic row three times in each step, then the norms.
      expect(reads).toEqual(engine === 'loop' ? [4, 4] : [2, 2]);
    },
  );

  const model = stack([30], L.dense({ units: 20, activation: 'relu' }), L.dense({ units: 10 }));
  const chunk = randomChunk(model, 8);
  const work = async (options, rules) => {
    const { weigh } = setUp(model, chunk, options);
    const kernels = await kernelsOf(() => weigh(chunk, rules));
    const sizes = kernels.flatMap(({ outputShapes }) =>
      outputShapes.map((shape) => tf.util.sizeFromShape(shape)),
    );
    const products = kernels.filter(
      ({ name, inputShapes }) => /^(Batch|_Fused)MatMul$/.test(name) && inputShapes[0].at(-2) > 1,
    );
    return { products: products.length, largest: Math.max(...sizes) };
  };

  it('takes as many matrix products as a plain step, and forms no per-example kernel gradient', async () => {
    expect(await work({})).toEqual({ products: 5, largest: 30 * 20 });
    expect((await work({ engine: 'instantiate' })).largest).toBe(8 * 30 * 20);
  });

  it('repeats only the weighted sums for a second rule', async () => {
    expect((await work({}, [clipTo(1), clipTo(2)])).products).toBe(7);
  });

  it('skips the gradients of kernels that are not trained', async () => {
    const variables = model.trainableWeights.map((w) => w.read());
    expect((await work({ variables: variables.filter((v) => v.rank === 1) })).products).toBe(3);
    expect((await work({ variables: variables.slice(2) })).products).toBe(3);
  });

  it('keeps projected and scaled gradients factored', async () => {
    const variables = [model.trainableWeights[0].read()];
    const [right, scale] = [random([20, 2]), random([30, 20])];
    const maps = [
      {
        shapes: () => ({ g: [30, 2] }),
        uses: (v, uses) => ({ g: projectUses(uses, v.shape, { right }) }),
      },
      { shapes: () => ({ g: [30, 20] }), uses: (_, uses) => ({ g: scaleUses(uses, scale) }) },
    ];
    for (const map of maps)
      expect((await work({ variables, map })).largest).toBeLessThanOrEqual(30 * 20);
  });

  it('estimates the memory of a row', () => {
    const { bytesPerRow } = setUp(model, chunk).source;
    expect(bytesPerRow).toBeGreaterThan(4 * (30 + 20 + 10) * 2);
    expect(bytesPerRow).toBeLessThan(4 * 30 * 20);
  });

  it('refuses groups that are no partition, and an unknown engine', () => {
    const { weigh, names } = setUp(model, chunk);
    expect(() => weigh(chunk, [clipTo(1)], [names.slice(1)])).toThrow(/exactly once/);
    expect(() => weigh(chunk, [clipTo(1)], [names, [names[0]]])).toThrow(/exactly once/);
    expect(() => setUp(model, chunk, { engine: 'quick' })).toThrow(/no engine "quick"/);
  });

  it('passes on an error that does not depend on the data, and leaks nothing', () => {
    const { weigh } = setUp(model, chunk);
    const before = tf.memory().numTensors;
    const broken = () => {
      throw new Error('A broken rule.');
    };
    expect(() => weigh(chunk, [broken])).toThrow('A broken rule.');
    expect(tf.memory().numTensors).toBe(before);
  });
});
