import { composeMechanisms } from '@privgrad/accounting';
import { createObjective, createRandom, createTrainer } from '@privgrad/core';
import { blocks, createGradients } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { expect } from 'vitest';

tf.enableProdMode();

export const DELTA = 1e-5;

const samplerOf = (sampler) => ({
  name: 'sampler',
  slots: ['sampler'],
  sampler: ({ dataSize }) => ({ unit: 'any one example', notes: [], ...sampler(dataSize) }),
});

export const range = (count) => Array.from({ length: count }, (_, i) => i);

export const poisson = (rate, divisor?) =>
  samplerOf((size) => ({
    law: { kind: 'poisson', rate },
    divisor: divisor ?? rate * size,
    stepsPerEpoch: 1 / rate,
    draw: (_, random) => ({ rows: range(size).filter(() => random.uniform() < rate) }),
  }));

/** Step t takes row t mod `stepsPerEpoch`. */
export const oneByOne = (stepsPerEpoch, divisor = 1) =>
  samplerOf(() => ({
    law: { kind: 'epochs', stepsPerEpoch, sameOrder: true },
    divisor,
    stepsPerEpoch,
    draw: (step) => ({ rows: [step % stepsPerEpoch] }),
  }));

/** Flat clipping, or another rule from a norm to a factor. */
export const clip = (bound = 1, rule?) => ({
  name: 'clip',
  slots: ['clip'],
  setup(context) {
    const source = context.gradients ?? createGradients(context);
    return {
      clip: {
        abilities: ['padding', 'many-rows-per-unit', 'clip-schedule', 'gradient-source'],
        sums: (step) => [
          { name: 'gradient', shapes: source.shapes(step), bound: bound * step.clipFactor },
        ],
        clip(chunk, step) {
          const { sums, ...rest } = source.weigh(chunk, step, {
            groups: [Object.keys(source.shapes(step))],
            rules: [rule ?? ((norm) => Math.min(1, (bound * step.clipFactor) / norm))],
          });
          return { ...rest, sums: { gradient: sums[0] } };
        },
      },
    };
  },
});

/** A model whose gradient on a row is that row. */
export function linear(size) {
  const weights = tf.variable(tf.zeros([size, 1]));
  const losses = ({ inputs }) => tf.reshape(blocks.dense(inputs[0], weights), [-1]);
  return { variables: [weights], losses };
}

export const trainerOf = (options) =>
  createTrainer({
    optimizer: tf.train.sgd(1),
    budget: { delta: DELTA },
    seed: 0,
    onWarning: () => {},
    ...options,
  });

/** Trains {@link linear} on `rows`, and gives how far the weights fell at each step. */
export async function moves(rows, plugins, options = {}) {
  const model = linear(rows[0].length);
  const run = await trainerOf({ model, plugins, noiseMultiplier: 0, ...options }).start(rows);
  const all: number[][] = [];
  while (run.status === 'running') {
    // The gradient does not depend on the weights, and from zero the move is exact.
    model.variables[0].assign(tf.zerosLike(model.variables[0]));
    await run.step();
    all.push(values(model.variables[0]).map((value) => -value));
  }
  return all;
}

/** What a run would cost, without taking a step. */
export async function plan(plugins, options) {
  const trainer = trainerOf({ model: linear(1), plugins, ...options });
  const run = await trainer.start([[1], [2]]);
  const mechanism = composeMechanisms(trainer.ledger.commitments().map((e) => e.mechanism));
  const accountant = options.accountant ?? trainer.ledger.accountant();
  const epsilon = accountant.epsilon(mechanism, options.budget?.delta ?? DELTA);
  run.end();
  return { epsilon, mechanism, steps: run.steps, noiseMultiplier: run.noiseMultiplier };
}

/** One plugin's stages for a model, outside any run. */
export function stagesOf(plugin, model, { loss, inputs, targets, seed = 0 }) {
  const objective = createObjective(model, { loss });
  const specs = (shapes) => shapes.map((shape) => ({ shape, dtype: 'float32' }));
  const stages = plugin.setup({
    objective,
    examples: { inputs: specs(inputs), targets: specs(targets) },
    random: createRandom(seed),
    steps: 10,
    stepsPerEpoch: 5,
    warn: () => {},
  });
  const stepAt = (index, more = {}) => ({
    index,
    clipFactor: 1,
    variables: objective.variables,
    ...more,
  });
  return { stages, stepAt };
}

export const chunkOf = (x, y?, more = {}) => ({
  inputs: [x],
  targets: y ? [y] : [],
  rows: x.shape[0],
  units: x.shape[0],
  ...more,
});

/** Each row's gradient of each variable, by plain autodiff on that row alone. */
export function loopGradients(model, loss, x, y) {
  const variables = model.trainableWeights.map((weight) => weight.read());
  return range(x.shape[0]).map((row) => {
    const own = () => tf.mean(loss(tf.slice(y, row, 1), model.apply(tf.slice(x, row, 1))));
    return tf.variableGrads(own, variables).grads;
  });
}

/** Gives every weight, biases too, seeded values. */
export function seeded(model, seed = 0) {
  const random = createRandom(seed);
  model.setWeights(model.getWeights().map(({ shape }) => tf.mul(random.gaussian(shape), 0.4)));
  return model;
}

export const normal = (shape, seed = 1) => createRandom(seed).gaussian(shape);
export const values = (tensor): number[] => Array.from(tensor.dataSync());
export const flat = (tensors): number[] => Object.values(tensors).flatMap(values);
export const norm = (numbers) => Math.sqrt(numbers.reduce((sum, x) => sum + x * x, 0));
export const rms = (numbers) => norm(numbers) / Math.sqrt(numbers.length);

export function expectClose(actual, expected, tolerance = 1e-5) {
  const [a, b] = [actual, expected].map((x) => (x.dataSync ? values(x) : x.flat(Infinity)));
  expect(a.length).toBe(b.length);
  expect(a.reduce((most, x, i) => Math.max(most, Math.abs(x - b[i])), 0)).toBeLessThan(tolerance);
}
