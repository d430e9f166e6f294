import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  checkModel,
  checkRule,
  groupNormalization,
  loraDense,
  multiHeadAttention,
  registerLayers,
} from '../src';
import fixture from './fixtures/layers-v1.json';
import { BACKENDS, expectClose, expectExact, prepare, random, randomChunk, stack } from './helpers';

const L = tf.layers;
const values = (x) => [...x.dataSync()];
const weightsOf = (layer) => layer.weights.map((weight) => weight.read());
const mse =
  (apply) =>
  ({ inputs, targets }) =>
    tf.mean(tf.squaredDifference(apply(...inputs), targets[0]));

/** Attention one head and one example at a time, from stock operations. */
function attend(layer, heads, query, context, visible) {
  const w = weightsOf(layer);
  const project = (x, i) => tf.add(tf.matMul(x, w[2 * i]), w[2 * i + 1]);
  const rows = Array.from({ length: query.shape[0] }, (_, row) => {
    const x = tf.slice(query, row, 1);
    const memory = tf.squeeze(tf.slice(context, row, 1), [0]);
    const [q, k, v] = [project(tf.squeeze(x, [0]), 0), project(memory, 1), project(memory, 2)].map(
      (m) => tf.split(m, heads, 1),
    );
    const mixed = q.map((part, h) => {
      const scores = tf.div(tf.matMul(part, k[h], false, true), Math.sqrt(part.shape[1]));
      const weights = tf.mul(tf.exp(scores), visible(row));
      return tf.matMul(tf.div(weights, tf.sum(weights, 1, true)), v[h]);
    });
    return tf.expandDims(project(tf.concat(mixed, 1), 3));
  });
  return tf.concat(rows);
}

describe.each(BACKENDS)('on %s', (backend) => {
  beforeAll(() => tf.setBackend(backend));
  const engines = ['auto', 'ghost', 'loop'];

  it('group normalisation equals its definition, with its gradients', () => {
    const [first, layer] = [
      L.dense({ units: 6 }),
      groupNormalization({ groups: 2, epsilon: 0.01 }),
    ];
    const model = stack([3, 2, 4], first, layer);
    const define = (x) => {
      const groups = tf.split(first.apply(x), 2, 3).map((part) => {
        const { mean, variance } = tf.moments(part, [1, 2, 3], true);
        return tf.div(tf.sub(part, mean), tf.sqrt(tf.add(variance, 0.01)));
      });
      return tf.add(tf.mul(tf.concat(groups, 3), weightsOf(layer)[0]), weightsOf(layer)[1]);
    };
    const chunk = randomChunk(model, 3);
    expectClose(values(model.predict(chunk.inputs)), values(define(chunk.inputs[0])));
    expectExact(model, chunk, { engines, losses: mse(define) });
  });

  it('causal self-attention equals its definition, with its gradients', () => {
    const [first, layer] = [
      L.dense({ units: 4 }),
      multiHeadAttention({ numHeads: 2, causal: true }),
    ];
    const model = stack([3, 4], first, layer);
    const past = tf.tensor([
      [1, 0, 0],
      [1, 1, 0],
      [1, 1, 1],
    ]);
    const define = (x) => attend(layer, 2, first.apply(x), first.apply(x), () => past);
    expectExact(model, randomChunk(model, 3), { engines, losses: mse(define) });
  });

  it('masked cross-attention equals its definition, with its gradients', () => {
    const inputs = [
      tf.input({ shape: [2, 4] }),
      tf.input({ shape: [3, 5] }),
      tf.input({ shape: [3] }),
    ];
    const layer = multiHeadAttention({ numHeads: 3, keyDim: 2 });
    const model = prepare(tf.model({ inputs, outputs: layer.apply(inputs) }));
    const chunk = randomChunk(model, 2, [
      random([2, 2, 4]),
      random([2, 3, 5]),
      tf.tensor([
        [1, 1, 0],
        [0, 1, 1],
      ]),
    ]);
    const define = (query, context, mask) =>
      attend(layer, 3, query, context, (row) => tf.slice(mask, row, 1));
    expectClose(values(model.predict(chunk.inputs)), values(define(...chunk.inputs)));
    expectExact(model, chunk, { engines, losses: mse(define) });
  });

  it('LoRA trains its update only', () => {
    const layer = loraDense({ units: 3, rank: 2, alpha: 6, activation: 'tanh' });
    const model = stack([4], layer);
    const [a, b, kernel, bias] = weightsOf(layer);
    bias.assign(random([3]));
    const define = (x) =>
      tf.tanh(tf.add(tf.matMul(x, tf.add(kernel, tf.mul(3, tf.matMul(a, b)))), bias));
    expect(model.trainableWeights.map((weight) => weight.read())).toEqual([a, b]);
    expectExact(model, randomChunk(model, 3), { engines, losses: mse(define) });
  });
});

describe('layers', () => {
  beforeAll(() => tf.setBackend(BACKENDS[0]));

  it("attention honours an embedding's mask", () => {
    const model = stack(
      [null],
      L.embedding({ inputDim: 4, outputDim: 4, maskZero: true }),
      multiHeadAttention({ numHeads: 2 }),
    );
    const [padded, short] = [[[1, 3, 0, 0]], [[1, 3]]].map((ids) =>
      values(model.predict(tf.tensor(ids))),
    );
    expectClose(padded.slice(0, 8), short);
    expect(checkModel(model).verdict).toBe('fast');
  });

  it('group normalisation takes channels on any axis', () => {
    const x = random([2, 4, 3]);
    const swap = (t) => tf.transpose(t, [0, 2, 1]);
    const last = swap(groupNormalization({ groups: 2 }).apply(swap(x)));
    expectClose(values(groupNormalization({ groups: 2, axis: 1 }).apply(x)), values(last));
    checkRule(() => groupNormalization({ groups: 2, axis: 1 }), { shape: [4, 3] });
  });

  it('load from their stored form, and save it again', async () => {
    registerLayers();
    const model = await tf.models.modelFromJSON(structuredClone(fixture));
    expect(model.toJSON(null, false).config).toEqual(fixture.config);
    prepare(model);
    let saved;
    await model.save(tf.io.withSaveHandler(async (artifacts) => ((saved = artifacts), {})));
    const [loaded, x] = [await tf.loadLayersModel(tf.io.fromMemory(saved)), random([2, 3, 4])];
    expect(values(loaded.predict(x))).toEqual(values(model.predict(x)));
  });

  it('explain bad options', () => {
    expect(() => stack([5], groupNormalization({ groups: 2 }))).toThrow(/divides/);
    expect(() => stack([2, 5], multiHeadAttention({ numHeads: 2 }))).toThrow(/keyDim/);
    expect(() => stack([4], multiHeadAttention({ numHeads: 2 }))).toThrow(
      /\[batch, positions, width\]/,
    );
    expect(() => loraDense({ units: 2, rank: 0 })).toThrow(/rank/);
    expect(() => multiHeadAttention({ heads: 2 })).toThrow(/no option "heads"/);
  });
});
