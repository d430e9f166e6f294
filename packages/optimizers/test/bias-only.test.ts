import { blocks } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import { biasOnly, fractionalMemory, privateAdam } from '../src';
import { clip, expectClose, flat, loopGradients, norm, normal } from './helpers';
import { plan, poisson, seeded, stagesOf, trainerOf, values } from './helpers';

const { layers } = tf;
const loss = tf.losses.meanSquaredError;
const mlp = () =>
  seeded(
    tf.sequential({
      layers: [
        layers.dense({ units: 5, activation: 'tanh', inputShape: [4] }),
        layers.layerNormalization(),
        layers.dense({ units: 2, name: 'head' }),
      ],
    }),
  );
const [X, Y] = [normal([6, 4]), normal([6, 2], 2)];

/** Trains, and gives the roles of the weights that changed at all. */
async function changed(model, plugins, options = {}) {
  const before = model.weights.map((weight) => String(values(weight.read())));
  const all = [poisson(0.5), clip(), ...plugins];
  await trainerOf({ model, loss, plugins: all, steps: 4, noiseMultiplier: 1, ...options }).fit(
    X,
    Y,
  );
  return model.weights
    .filter((weight, i) => String(values(weight.read())) !== before[i])
    .map(({ originalName }) => originalName.split('/').at(-1));
}

describe('biasOnly', () => {
  test.each([
    ['clipping', undefined, [0.530769, 0.307692, 1.323077]],
    ['normalising', (length) => 1 / (length + 0.01), [0.818827, 0.307456, 1.706681]],
  ])('positions are summed before the norm: %s', async (_, rule, expected) => {
    const variables = [2, 1].map((n, i) => tf.variable(tf.zeros([n]), true, `${_}${i}/bias`));
    const losses = ({ inputs }) =>
      tf.addN(
        inputs.map((s, i) => tf.sum(tf.mul(blocks.bias(tf.zerosLike(s), variables[i]), s), [1, 2])),
      );
    const x = [tf.tensor([1, 2, 2, 2, 0.1, 0, 0.2, 0], [2, 2, 2]), tf.tensor([12, 0.4], [2, 1, 1])];
    const plugins = [poisson(1, 1), clip(1, rule), biasOnly()];
    await trainerOf({ model: { variables, losses }, plugins, steps: 1, noiseMultiplier: 0 }).fit(x);
    expectClose(tf.neg(tf.concat(variables)), expected, 2e-6);
  });

  class Attention extends layers.Layer {
    static className = 'TestAttention';
    build() {
      const add = (name, shape) => this.addWeight(name, shape, 'float32', tf.initializers.zeros());
      this.parts = ['query', 'key', 'value'].map((name) => [
        add(`${name}_kernel`, [4, 4]),
        add(`${name}_bias`, [4]),
      ]);
    }
    call(inputs) {
      const [q, k, v] = this.parts.map(([kernel, bias]) =>
        blocks.dense([inputs].flat()[0], kernel.read(), { bias: bias.read() }),
      );
      return blocks.attention(q, k, v, { heads: 2 });
    }
  }
  const inputShape = [3, 4];
  const recurrentInitializer = 'zeros';

  test.each([
    ['dense', () => [layers.dense({ units: 3, activation: 'tanh', inputShape })]],
    ['convolution', () => [layers.conv1d({ filters: 3, kernelSize: 2, inputShape })]],
    ['layer norm', () => [layers.layerNormalization({ inputShape })]],
    ['attention', () => [new Attention({ inputShape })]],
    [
      'LSTM',
      () => [layers.lstm({ units: 3, returnSequences: true, recurrentInitializer, inputShape })],
    ],
  ])('it equals the loop over the biases alone: %s', async (_, front) => {
    const stack = [...front(), layers.flatten(), layers.dense({ units: 2 })];
    const model = seeded(tf.sequential({ layers: stack }));
    const x = normal([6, ...inputShape]);
    const biases = model.weights.map((w) => w.read()).filter(({ name }) => /bias|beta/.test(name));
    const gradients = loopGradients(model, loss, x, Y);
    const expected = gradients
      .map((own) => flat(biases.map(({ name }) => own[name])))
      .map((own) => own.map((value) => value * Math.min(1, 0.3 / norm(own))))
      .reduce((weights, own) => weights.map((value, i) => value - own[i]), flat(biases));
    const plugins = [poisson(1, 1), clip(0.3), biasOnly()];
    await trainerOf({ model, loss, plugins, steps: 1, noiseMultiplier: 0 }).fit(x, Y);
    expectClose(flat(biases), expected);
    // Softmax ignores a constant in each row.
    for (const { name } of biases.filter(({ name }) => name.includes('key_bias'))) {
      expect(norm(values(gradients[0][name]))).toBeLessThan(1e-6);
    }
  });

  test('kernels and scales stay bit for bit, under Adam and weight decay', async () => {
    const model = seeded(
      tf.sequential({
        layers: [
          layers.dense({ units: 5, inputShape: [4], kernelRegularizer: 'l1l2' }),
          layers.batchNormalization({ trainable: false, movingVarianceInitializer: 'ones' }),
          layers.layerNormalization(),
          layers.dense({ units: 2 }),
        ],
      }),
    );
    model.layers[1].setWeights(model.layers[1].getWeights().map((weight) => tf.abs(weight)));
    const optimizer = tf.train.adam(0.1);
    expect(await changed(model, [biasOnly()], { optimizer })).toEqual(['bias', 'beta', 'bias']);
  });

  test('also takes a layer, a variable or a name', async () => {
    const picks = [
      () => 'head',
      () => 'head/kernel',
      (m) => m.layers[2],
      (m) => m.weights[4].read(),
    ];
    for (const pick of picks) {
      const model = mlp();
      const roles = await changed(model, [biasOnly({ also: [pick(model)] })]);
      expect(roles).toEqual(['bias', 'beta', 'kernel', 'bias']);
    }
    await expect(changed(mlp(), [biasOnly({ also: ['haed'] })])).rejects.toThrow(/"haed"/);
  });

  test('it finds 394 of 136,074 weights, and forms no kernel gradient', async () => {
    const dense = (units, more = {}) =>
      layers.dense({ units, kernelInitializer: 'zeros', ...more });
    const stack = [dense(128, { inputShape: [784] }), dense(256), dense(10)];
    const model = tf.sequential({ layers: stack });
    const products = async (plugins) => {
      const options = { model, loss, steps: 1, noiseMultiplier: 1 };
      const trainer = trainerOf({ ...options, plugins: [poisson(1), clip(), ...plugins] });
      const run = await trainer.start(normal([2, 784]), normal([2, 10]));
      const { kernels } = await tf.profile(() => run.step());
      // The tape keeps handles on the weights, which copies nothing.
      const sizes = kernels
        .filter(({ name }) => !['Identity', 'Reshape'].includes(name))
        .flatMap(({ outputShapes }) => outputShapes.map(tf.util.sizeFromShape));
      return { largest: Math.max(...sizes), statement: run.report().statement };
    };
    const { largest, statement } = await products([biasOnly()]);
    expect(statement.replace(/\s+/g, ' ')).toContain('394 of the 136074');
    expect(largest).toBeLessThan(256 * 10);
    expect((await products([])).largest).toBe(784 * 128);
  });

  test('a run cannot resume with other variables', () => {
    const stages = (layer) => {
      const model = mlp();
      const plugin = biasOnly({ also: [model.layers[layer]] });
      return stagesOf(plugin, model, { loss, inputs: [[4]], targets: [[2]] }).stages;
    };
    expect(() => stages(0).restore(stages(0).save())).not.toThrow();
    expect(() => stages(0).restore(stages(2).save())).toThrow(/other variables/);
  });

  test('a model without biases is refused', async () => {
    const model = tf.sequential({
      layers: [layers.dense({ units: 2, useBias: false, inputShape: [4], name: 'bias' })],
    });
    await expect(changed(model, [biasOnly()])).rejects.toThrow(/no trainable variable/);
  });

  test('fullEpochs runs from BiTFiT to full fine-tuning, and switches on time', async () => {
    const trained = async (plugins, steps = 4) => {
      const model = mlp();
      await changed(model, [...plugins, privateAdam({ noiseFloor: 1 }), fractionalMemory()], {
        steps,
      });
      return model.getWeights().map(values);
    };
    expect(await trained([biasOnly({ fullEpochs: 0 })])).toEqual(await trained([biasOnly()]));
    expect(await trained([biasOnly({ fullEpochs: 2 })])).toEqual(await trained([]));
    const [both, first] = [await trained([biasOnly({ fullEpochs: 1 })]), await trained([], 2)];
    expect(both[0]).toEqual(first[0]);
    expect(both[1]).not.toEqual(first[1]);
  });

  test('both phases are on one ledger', async () => {
    const model = { variables: [tf.variable(tf.zeros([1]), true, 'only/bias')] };
    model.losses = ({ inputs }) => tf.sum(blocks.bias(inputs[0], model.variables[0]), 1);
    const plugins = [poisson(0.02), clip(), biasOnly({ fullEpochs: 1 })];
    const options = { model, steps: 150, noiseMultiplier: 1 };
    expect((await plan(plugins, options)).epsilon).toBeCloseTo(1.654, 2);
    const report = await trainerOf({ ...options, plugins }).fit([[1], [2]]);
    expect(report.epsilon).toBeCloseTo(1.654, 2);
  });
});
