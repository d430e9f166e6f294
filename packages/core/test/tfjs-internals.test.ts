// One test for each thing that src/tfjs assumes about the models and optimizers of TensorFlow.js.
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { layersArtifacts } from '../src/checkpoint/store';
import { compiledModelOf, constraintOf, innerLayers, variableOf } from '../src/tfjs/layers';
import { layerStem, nextLayerId, nextTensorId, stemOf } from '../src/tfjs/numbering';
import { restoreOptimizer, saveOptimizer } from '../src/tfjs/optimizer-state';
import { withRegistered } from '../src/tfjs/registered-variables';
import { renameEverywhere, setLayerNames, setWeightNames } from '../src/tfjs/rename';

const { layers } = tf;
const dense = (options = {}) => layers.dense({ units: 2, inputShape: [3], ...options });

function graphModel() {
  const inputs = tf.input({ shape: [3] });
  return tf.model({ inputs, outputs: layers.dense({ units: 2 }).apply(inputs) });
}

describe('layers', () => {
  it('read() gives the variable that the layer computes with', () => {
    const model = tf.sequential({ layers: [dense({ useBias: false })] });
    variableOf(model.weights[0]).assign(tf.ones([3, 2]));
    expect(model.predict(tf.ones([1, 3])).arraySync()).toEqual([[3, 3]]);
  });

  it('keep their inner layers in the fields that we read', () => {
    const [inner, cells] = [dense(), [2, 2].map((units) => layers.gruCell({ units }))];
    const both = layers.bidirectional({ layer: layers.lstm({ units: 2 }) });
    expect(innerLayers(tf.sequential({ layers: [inner] }))).toEqual([inner]);
    expect(innerLayers(layers.timeDistributed({ layer: inner }))).toEqual([inner]);
    expect(innerLayers(layers.rnn({ cell: cells[0] }))).toEqual([cells[0]]);
    expect(innerLayers(layers.stackedRNNCells({ cells }))).toEqual(cells);
    expect(innerLayers(both).filter(({ name }) => /^(for|back)ward_/.test(name))).toHaveLength(2);
  });

  it('keep a constraint on the weight that it limits', () => {
    const { weights } = tf.sequential({ layers: [dense({ kernelConstraint: 'nonNeg' })] });
    const limited = constraintOf(weights[0]).apply(tf.tensor1d([-1, 2]));
    expect(limited.arraySync()).toEqual([0, 2]);
    expect(constraintOf(weights[1])).toBeFalsy();
  });

  it.each([
    ['a Sequential', () => tf.sequential({ layers: [dense()] })],
    ['a graph model', graphModel],
  ])('of %s have their compiled metrics where we look', (_name, build) => {
    const model = build();
    model.compile({ optimizer: 'sgd', loss: 'meanSquaredError', metrics: ['mse'] });
    expect(compiledModelOf(model).metricsTensors).toEqual([[expect.any(Function), 0]]);
  });
});

describe('numbering', () => {
  it.each([
    ['tensors', nextTensorId, () => tf.scalar(1).variable().id],
    ['layers', nextLayerId, () => dense().id],
  ])('of %s follows the order in which they are made', (_name, mark, make) => {
    const [before, between, after] = [make(), mark(), make()];
    expect(before < between && between < after).toBe(true);
  });

  it('ends every automatic name', () => {
    expect(layerStem(layers.conv2d({ filters: 1, kernelSize: 1 }).name)).toBe('conv2d_Conv2D');
    const model = graphModel();
    expect([model, tf.sequential(), ...model.layers].map(stemOf)).toEqual([
      'model',
      'sequential_',
      'input',
      'dense_Dense',
    ]);
    expect(stemOf(dense({ name: 'hidden2' }))).toBeUndefined();
  });
});

describe('a renamed model', () => {
  async function expectReloads(model, oldName) {
    const artifacts = await layersArtifacts(model);
    expect(JSON.stringify([artifacts.modelTopology, artifacts.weightSpecs])).not.toContain(oldName);
    const loaded = await tf.loadLayersModel(tf.io.fromMemory(artifacts));
    const x = tf.ones([1, 3]);
    expect(loaded.predict(x).arraySync()).toEqual(model.predict(x).arraySync());
  }

  it('saves whole after its layers and weights are named one by one', async () => {
    const model = graphModel();
    const old = model.layers[1].name;
    setLayerNames(new Map([model, ...model.layers].map((layer, i) => [layer, `part${i}`])));
    for (const weight of model.weights) {
      const name = weight.originalName.replace(old, 'part2');
      setWeightNames(weight, name, name);
    }
    await expectReloads(model, old);
  });

  it("saves whole after a renaming of all its text, its optimizer's state included", async () => {
    const model = graphModel();
    const old = model.layers[1].name;
    model.compile({ optimizer: 'adam', loss: { [old]: 'meanSquaredError' } });
    await model.trainOnBatch(tf.ones([1, 3]), tf.ones([1, 2]));
    renameEverywhere([model], [model, ...model.layers], (text) => text.replace(old, 'head'));
    await expectReloads(model, old);
    expect(Object.keys(model.loss)).toEqual(['head']);
    expect((await model.optimizer.getWeights()).map(({ name }) => name).join()).not.toContain(old);
  });
});

describe('optimizers', () => {
  const update = (optimizer, { name }, value) =>
    optimizer.applyGradients([{ name, tensor: tf.tensor1d([value]) }]);

  it('find a variable by name in the table that we lend, and it is put back after a throw', () => {
    const [owner, borrower] = [0, 0].map((value) => tf.variable(tf.tensor1d([value])));
    borrower.name = owner.name;
    const work = () => {
      update(tf.train.sgd(1), borrower, 1);
      throw new Error('stop');
    };
    expect(() => withRegistered([borrower], work)).toThrow('stop');
    update(tf.train.sgd(1), owner, 2);
    expect([owner.arraySync(), borrower.arraySync()]).toEqual([[-2], [-1]]);
  });

  it.each(['sgd', 'momentum', 'rmsprop', 'adam', 'adamax', 'adagrad', 'adadelta'])(
    '%s keeps all its state in the fields that we copy',
    async (kind) => {
      const [first, second] = [0.1, 0.1].map((rate) => tf.train[kind](rate, 0.9));
      const weight = tf.variable(tf.tensor1d([1]));
      for (const gradient of [0.3, -2]) update(first, weight, gradient);
      await restoreOptimizer(second, await saveOptimizer(first));
      const twin = tf.variable(weight.clone());
      update(first, weight, 0.7);
      update(second, twin, 0.7);
      expect(twin.arraySync()).toEqual(weight.arraySync());
    },
  );
});
