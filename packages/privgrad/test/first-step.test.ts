import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createGradients } from '@privgrad/gradients';
import { fractionalMemory } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { afterAll, describe, expect, it } from 'vitest';
import { createLedger, fitPrivate } from '../src';
import { normal, weightsOf } from './helpers';

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));
const [x, y] = [normal([12, 4]), normal([12, 2])];

function modelOf({ units = 2, optimizer = tf.train.sgd(0.1), ...layer } = {}) {
  const model = tf.sequential({
    layers: [tf.layers.dense({ units, inputShape: [4], kernelInitializer: 'ones', ...layer })],
  });
  model.compile({ optimizer, loss: 'meanSquaredError' });
  return model;
}

const LAYOUTS = {
  'one vector': {
    shapes: (vs) => ({ all: [vs.reduce((total, { size }) => total + size, 0)] }),
    pack: (sums, vs) => ({ all: tf.concat(vs.map(({ name }) => sums[name].flatten())) }),
    unpack: ({ all }, vs) =>
      tf
        .split(
          all,
          vs.map(({ size }) => size),
        )
        .map((part, i) => part.reshape(vs[i].shape)),
  },
  transposes: {
    shapes: (vs) => Object.fromEntries(vs.map(({ name, shape }) => [name, shape.toReversed()])),
    pack: (sums, vs) => Object.fromEntries(vs.map(({ name }) => [name, sums[name].transpose()])),
    unpack: (update, vs) => vs.map(({ name }) => update[name].transpose()),
  },
};

/** A clip whose sum has shapes of its own. */
const packed = ({ shapes, pack, unpack }) => ({
  name: 'packed',
  slots: ['clip'],
  setup(context) {
    const source = createGradients(context);
    const transform = (update, _, { variables }) =>
      Object.fromEntries(unpack(update, variables).map((part, i) => [variables[i].name, part]));
    return {
      clip: {
        sums: ({ variables }) => [{ name: 'gradient', shapes: shapes(variables), bound: 1 }],
        clip(chunk, step) {
          const groups = [Object.keys(source.shapes(step))];
          const { sums } = source.weigh(chunk, step, {
            groups,
            rules: [(n) => Math.min(1, 1 / n)],
          });
          return { sums: { gradient: pack(sums[0], step.variables) } };
        },
      },
      postprocess: unpack && { transform },
    };
  },
});

const transforming = (name, transform) => ({ name, setup: () => ({ postprocess: { transform } }) });
const decay = transforming('decay', (update, _, { variables }) =>
  Object.fromEntries(variables.map((v) => [v.name, tf.add(update[v.name], v.mul(0.1))])),
);

async function train(model, options) {
  const usual = { noiseMultiplier: 1, delta: 1e-5, steps: 3, batchSize: 6, seed: 1 };
  await fitPrivate(model, x, y, { ...usual, ...options });
  return weightsOf(model);
}

describe.each(Object.entries(LAYOUTS))('a sum of %s, rebuilt in transform', (_name, layout) => {
  it.each([fractionalMemory(), decay])('trains alike before and after $name', async (other) => {
    const after = await train(modelOf(), { plugins: [packed(layout), other] });
    expect(await train(modelOf(), { plugins: [other, packed(layout)] })).toEqual(after);
    expect(await train(modelOf(), { plugins: [packed(layout)] })).not.toEqual(after);
  });
});

it('a transform that takes any shapes keeps its place, and is called once a step', async () => {
  const seen = [];
  const spy = transforming('spy', (update) => (seen.push(Object.keys(update)), update));
  await train(modelOf(), { plugins: [spy, packed(LAYOUTS['one vector'])] });
  expect(seen).toEqual([['all'], ['all'], ['all']]);
});

describe('a run whose first update must fail is refused, with nothing spent or stored', () => {
  const unbuilt = packed({ ...LAYOUTS['one vector'], unpack: undefined });
  const disposed = () => {
    const optimizer = tf.train.adam();
    optimizer.dispose();
    return modelOf({ optimizer });
  };
  const used = () => {
    const optimizer = tf.train.momentum(0.1, 0.9);
    const other = modelOf({ units: 3, optimizer });
    optimizer.minimize(() => other.apply(tf.ones([1, 4])).sum());
    return modelOf({ optimizer });
  };
  const constraint = () =>
    modelOf({ kernelConstraint: tf.constraints.maxNorm({ maxValue: 1, axis: 2 }) });

  it.each([
    ['a sum that nothing rebuilds', modelOf, [unbuilt], /packed gives no update of shape \[4,2\]/],
    ['the same behind a filter', modelOf, [fractionalMemory(), unbuilt], /no plugin rebuilds/],
    ['a disposed optimizer', disposed, [], /optimizer has been disposed/],
    ["another model's optimizer", used, [], /has trained another model/],
    ['a constraint on a missing axis', constraint, [], /regularisers or constraints fails/],
  ])('%s', async (name, build, plugins, message) => {
    const [ledger, checkpoint] = [createLedger(), join(root, name)];
    await expect(train(build(), { plugins, ledger, checkpoint })).rejects.toThrow(message);
    expect(ledger.commitments()).toEqual([]);
    expect(existsSync(join(checkpoint, 'secret', 'checkpoint.bin'))).toBe(false);
  });
});

it('a run with checkpoints that fails before its first release gives its budget back', async () => {
  let broken = true;
  const beforeStep = () => {
    if (broken) throw new Error('not ready');
  };
  const plugins = [{ name: 'flaky', setup: () => ({ postprocess: { beforeStep } }) }];
  const [ledger, unbroken] = [createLedger(), createLedger()];
  const options = { plugins, ledger, checkpoint: join(root, 'flaky') };
  await expect(train(modelOf(), options)).rejects.toThrow('not ready');
  expect(ledger.commitments()).toEqual([]);
  broken = false;
  expect(await train(modelOf(), options)).toEqual(await train(modelOf(), { ledger: unbroken }));
  expect(ledger.epsilon(1e-5)).toBe(unbroken.epsilon(1e-5));
});
