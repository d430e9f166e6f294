import * as tf from '@tensorflow/tfjs';
import { createTrainer } from '../src';
import { standInClip, standInSampler } from '../src/testing/stand-ins';

export { standInClip, standInSampler };

/** Loss i is ⟨w, x_i⟩, so each example's gradient is the example itself. */
function linearModel(width) {
  const w = tf.variable(tf.zeros([width]));
  return { w, variables: [w], losses: ({ inputs: [x] }) => tf.sum(tf.mul(x, w), 1) };
}

/** A sampler that gives the listed batches in turn. */
export function scripted(batches, extra = {}) {
  return {
    name: 'scripted',
    slots: ['sampler'],
    sampler: () => ({
      law: { kind: 'poisson', rate: 0.1 },
      divisor: 4,
      stepsPerEpoch: batches.length,
      unit: 'any one example',
      notes: [],
      draw: (step) => {
        const batch = batches[step % batches.length];
        return Array.isArray(batch) ? { rows: batch } : batch;
      },
      ...extra,
    }),
  };
}

/** A plugin with these stages. */
export function plugin(name, stages, extra = {}) {
  const exclusive = Object.keys(stages).filter(
    (key) => !['measure', 'postprocess', 'analysis', 'notes', 'verify', 'dispose'].includes(key),
  );
  return { name, slots: exclusive, setup: () => stages, ...extra };
}

/** A trainer of a linear model by SGD at rate 1, so that w is minus the sum of the releases. */
export function linearTrainer(width, options = {}) {
  const model = linearModel(width);
  const trainer = createTrainer({
    model,
    optimizer: tf.train.sgd(1),
    plugins: [standInSampler, standInClip],
    budget: { delta: 1e-5 },
    noiseMultiplier: 1,
    steps: 4,
    seed: 1,
    onWarning: () => {},
    ...options,
  });
  return { trainer, w: model.w };
}

export const deviation = (values) =>
  Math.sqrt(values.reduce((sum, value) => sum + value * value, 0) / values.length);

export function correlation(a, b) {
  const dot = a.reduce((sum, value, i) => sum + value * b[i], 0);
  return dot / a.length / deviation(a) / deviation(b);
}
