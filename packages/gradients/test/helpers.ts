import { createObjective } from '@privgrad/core';
import { registerNativeBackend } from '@privgrad/kernels';
import { completeWasmBackend } from '@privgrad/kernels/wasm';
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { expect } from 'vitest';
import { createGradients } from '../src';
import { generator } from '../src/model-checks/generator';

export const ENGINES = ['auto', 'mixed', 'ghost', 'instantiate', 'two-pass', 'loop'];

tf.env().set('PROD', true);
completeWasmBackend();
registerNativeBackend();
/** Without a Rust toolchain there is no native backend. */
export const BACKENDS = [...(tf.findBackendFactory('privgrad') ? ['privgrad'] : []), 'cpu', 'wasm'];
await tf.setBackend(BACKENDS[0]);

let seeds = 0;
export function random(shape, scale = 1, seed = ++seeds) {
  const next = generator(seed * 7_654_321);
  const values = Float32Array.from({ length: tf.util.sizeFromShape(shape) }, () => 2 * next() - 1);
  return tf.tensor(
    values.map((value) => value * scale),
    shape,
  );
}

export const randomIds = (shape, count) => tf.cast(tf.mul(tf.abs(random(shape)), count), 'int32');

/** Seeded weights, none of them at a special value such as 0 or 1. */
export function prepare(model, loss = 'meanSquaredError') {
  for (const weight of model.weights) if (weight.trainable) weight.write(random(weight.shape, 0.6));
  model.compile({ optimizer: 'sgd', loss });
  return model;
}

export const stack = (inputShape, ...layers) => {
  const input = tf.input({ shape: inputShape });
  return prepare(tf.model({ inputs: input, outputs: layers.reduce((x, l) => l.apply(x), input) }));
};

export const chunkOf = (inputs, targets, extra = {}) => {
  const rows = inputs[0].shape[0];
  const units = extra.owners ? extra.owners.at(-1) + 1 : rows;
  return { inputs, targets, rows, units, ...extra };
};

export function randomChunk(model, rows = 4, inputs = undefined) {
  const like = (t) => random([rows, ...t.shape.slice(1)]);
  return chunkOf(inputs ?? model.inputs.map(like), model.outputs.map(like));
}

export const clipTo = (bound) => (norm) => Math.min(1, bound / norm);

/** A gradient source for a model, and a `weigh` that gives plain numbers. */
export function setUp(model, sample, { classWeight, variables, random: stream, ...options } = {}) {
  const objective = createObjective(model, { classWeight });
  const spec = (t) => ({ shape: t.shape.slice(1), dtype: t.dtype });
  const examples = { inputs: sample.inputs.map(spec), targets: sample.targets.map(spec) };
  const warnings = [];
  const context = { objective, examples, warn: (text) => warnings.push(text), random: stream };
  const source = createGradients(context, options);
  const step = { index: 0, variables: variables ?? objective.variables };
  const names = Object.keys(source.shapes(step));
  const weigh = (chunk, rules = [clipTo(1)], groups = [names]) => {
    let result;
    tf.tidy(() => {
      const { sums, norms, losses } = source.weigh(chunk, step, { groups, rules });
      result = {
        sums: sums.map((sum) => names.flatMap((name) => [...sum[name].dataSync()])),
        norms: norms.map((group) => [...group]),
        losses: [...losses.dataSync()],
      };
    });
    return { ...result, sum: result.sums[0] };
  };
  return { source, objective, context, step, names, warnings, weigh };
}

/** The oracle: each row's gradient from TensorFlow.js's own autodiff and the model's own code. */
export function ownGradients(
  objective,
  chunk,
  variables = objective.variables,
  losses = undefined,
) {
  return Array.from({ length: chunk.rows }, (_, row) =>
    tf.tidy(() => {
      const take = (t) => tf.slice(t, row, 1);
      const one = { inputs: chunk.inputs.map(take), targets: chunk.targets.map(take) };
      if (chunk.sampleWeight) one.sampleWeight = take(chunk.sampleWeight);
      const lossOf =
        losses ??
        objective.losses ??
        ((rows) =>
          objective.lossesOf(
            [objective.model.apply(rows.inputs, { training: true })].flat(),
            rows,
          ));
      const { grads } = tf.variableGrads(() => tf.sum(lossOf(one)), [...variables]);
      return variables.flatMap((v) => [...(grads[v.name] ?? tf.zerosLike(v)).dataSync()]);
    }),
  );
}

export const norm = (values) => Math.sqrt(values.reduce((total, x) => total + x * x, 0));
export const distance = (a, b) => norm(a.map((x, i) => x - b[i]));

function weightedSum(gradients, rule) {
  const factors = gradients.map((gradient) => rule(norm(gradient)));
  return gradients[0].map((_, i) => gradients.reduce((t, g, row) => t + factors[row] * g[i], 0));
}

export function expectClose(actual, expected, tolerance = 1e-5) {
  expect(actual.length).toBe(expected.length);
  expect(norm(expected)).toBeGreaterThan(0);
  expect(distance(actual, expected) / norm(expected)).toBeLessThan(tolerance);
}

/** Checks norms and the clipped sum against given gradients, with about half the rows clipped. */
export function expectMatches(weigh, chunk, gradients, tolerance = 1e-5) {
  const norms = gradients.map(norm);
  const rule = clipTo(norms.reduce((a, b) => a + b) / norms.length);
  const result = weigh(chunk, [rule]);
  expectClose(result.norms[0], norms, tolerance);
  expectClose(result.sum, weightedSum(gradients, rule), tolerance);
}

/** Checks that engines take the fast path, agree with the oracle and leave no tensor behind. */
export function expectExact(
  model,
  chunk,
  { engines = ['auto'], losses, tolerance, ...options } = {},
) {
  let gradients;
  for (const engine of engines) {
    const before = tf.memory().numTensors;
    const { weigh, warnings, objective, step } = setUp(model, chunk, { ...options, engine });
    weigh(chunk);
    expect(tf.memory().numTensors).toBe(before);
    expect(warnings).toEqual([]);
    gradients ??= ownGradients(objective, chunk, step.variables, losses);
    expectMatches(weigh, chunk, gradients, tolerance);
  }
}

/** The kernels that run in a call, with their output shapes. */
export async function kernelsOf(run) {
  return (await tf.profile(() => void run())).kernels;
}

/** A model of variables whose output gradient S is the target, so that tests can choose A and S. */
export function linear(shapes, apply) {
  const variables = shapes.map((shape) => tf.variable(tf.zeros(shape)));
  const losses = ({ inputs, targets }) => {
    const terms = [apply(inputs, variables)].flat().map((output, i) => {
      const products = tf.mul(output, targets[i]);
      return tf.sum(tf.reshape(products, [output.shape[0], -1]), 1);
    });
    return tf.addN(terms);
  };
  return { variables, losses };
}

/** An instance of a custom layer with one [width, width] kernel. */
export function custom(call, name = undefined) {
  class Custom extends tf.layers.Layer {
    static className = 'Custom';
    build(shape) {
      const width = shape.at(-1);
      this.kernel = this.addWeight('kernel', [width, width], 'float32', tf.initializers.zeros());
      this.built = true;
    }
    call(inputs, options) {
      return tf.tidy(() => call([inputs].flat()[0], this.kernel.read(), this, options));
    }
  }
  return new Custom({ name });
}
