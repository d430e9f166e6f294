import { createTrainer } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { expect } from 'vitest';

/** A model whose gradient for a row is the row itself, cut into variables of these sizes. */
export function linearModel(...sizes) {
  const variables = sizes.map((size) => tf.tidy(() => tf.variable(tf.zeros([size]))));
  const losses = ({ inputs: [x] }) =>
    tf.addN(tf.split(x, sizes, 1).map((part, i) => tf.sum(tf.mul(part, variables[i]), 1)));
  return { variables, losses };
}

/** Declares `law`, but takes every row (or `batch`) and divides by `divisor`. */
function everyRow({ law = { kind: 'poisson', rate: 1 }, divisor = 1, batch = {} } = {}) {
  return {
    name: 'everyRow',
    slots: ['sampler'],
    sampler: ({ dataSize }) => ({
      law,
      divisor,
      stepsPerEpoch: 1,
      unit: 'any one example',
      manyRowsPerUnit: 'rowsPerUnit' in batch,
      notes: [],
      draw: () => ({ rows: [...Array(dataSize).keys()], ...batch }),
    }),
  };
}

const tensorOf = (rows) => (Array.isArray(rows) ? tf.tensor(rows) : rows);

/** A run with no noise and learning rate 0, unless the options say otherwise. */
export function start(model, plugins, x, { y, sampler, sampleWeight, ...options } = {}) {
  return createTrainer({
    model,
    optimizer: tf.train.sgd(0),
    plugins: [everyRow(sampler), ...[plugins].flat()],
    budget: { delta: 1e-5 },
    noiseMultiplier: 0,
    steps: 1,
    seed: 1,
    onWarning: () => {},
    ...options,
  }).start(tensorOf(x), tensorOf(y), { sampleWeight });
}

/** Runs to the end. For each step, gives the logs and every released mean as one flat list. */
export async function train(model, plugins, x, options) {
  const steps = [];
  const observe = ({ means }) => {
    const each = (pick) =>
      Object.fromEntries(Object.entries(means).map(([name, mean]) => [name, pick(mean)]));
    steps.push({
      ...each(({ tensors }) => Object.values(tensors).flatMap((t) => [...t.dataSync()])),
      deviations: each(({ deviation }) => deviation),
    });
  };
  const spy = { name: 'spy', setup: () => ({ postprocess: { observe } }) };
  const run = await start(model, [plugins, spy].flat(), x, options);
  for (let logs = await run.step(); logs; logs = await run.step()) steps.at(-1).logs = logs;
  return steps;
}

/** The clipped sum of one step. */
export async function sumOf(model, plugins, x, options) {
  return (await train(model, plugins, x, options))[0].gradient;
}

/** The ε and the noise of a whole plan, without taking a step. */
export async function plan(plugins, rate, steps, options) {
  const sampler = { law: { kind: 'poisson', rate } };
  const settings = { sampler, steps, ...options };
  const run = await start(linearModel(1, 1, 1), plugins, [[1, 2, 3]], settings);
  await run.step();
  run.end('stopped');
  return { epsilon: run.report().epsilon, noiseMultiplier: run.noiseMultiplier };
}

/** One row's gradient by plain TensorFlow.js, as one flat list for each variable. */
export function gradientOf(model, loss, x, y) {
  const variables = model.trainableWeights.map((weight) => weight.read());
  return tf.tidy(() => {
    const { grads } = tf.variableGrads(() => tf.mean(loss(y, model.apply(x))), variables);
    return variables.map(({ name }) => [...grads[name].dataSync()]);
  });
}

/** Gives every weight seeded Gaussian values. */
export function randomise(model, seed, deviation = 0.5) {
  tf.tidy(() =>
    model.weights.forEach((weight, i) =>
      weight.write(tf.randomNormal(weight.shape, 0, deviation, 'float32', 100 * seed + i + 1)),
    ),
  );
  return model;
}

/** Fills the variables slot. */
export const training = (variablesAt) => ({
  name: 'training',
  slots: ['variables'],
  setup: () => ({ variables: variablesAt }),
});

/** Multiplies the clip norm by a constant. */
export const scheduled = (factor) => ({
  name: 'scheduled',
  slots: ['clipSchedule'],
  setup: () => ({ clipSchedule: () => factor }),
});

export const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
export const norm = (a) => Math.sqrt(dot(a, a));
const minus = (a, b) => a.map((value, i) => value - b[i]);
export const rms = (a) => norm(a) / Math.sqrt(a.length);
/** What the loop allows for float32 rounding, and adds noise for. */
export const ALLOWANCE = 1 + 2 ** -10;

export function expectClose(actual, expected, tolerance = 2e-6) {
  expect(actual).toHaveLength(expected.length);
  expect(Math.max(...minus(actual, expected).map(Math.abs))).toBeLessThanOrEqual(tolerance);
}
