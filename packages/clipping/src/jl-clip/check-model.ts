// Refuses, before training, a model for which the projections would not have the analysed law.
import type { GradientSource, RowSpec, RunContext, Step } from '@privgrad/core';
import type { RepeatableLosses } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { wrappedLayer } from '../tfjs/layers';
import { withPass } from './projection';
import { rowsOf } from './rows';

const ROWS = 3;
const TOLERANCE = 1e-3;
/** A stock layer draws random values if one of these is positive in its config. */
const RANDOM_OPTIONS = ['rate', 'dropout', 'recurrentDropout', 'stddev'];

function refusal(why: string, cause?: unknown): Error {
  return new Error(`jlClip cannot train this model: ${why} Use flatClip.`, { cause });
}

function refuseRandomLayers(layer: tf.layers.Layer): void {
  if (layer instanceof tf.LayersModel) return layer.layers.forEach(refuseRandomLayers);
  const config = layer.getConfig();
  if (RANDOM_OPTIONS.some((option) => Number(config[option]) > 0)) {
    throw refusal(`the layer ${layer.name} is random, and a row may need more than one pass.`);
  }
  const inner = wrappedLayer(layer);
  if (inner) refuseRandomLayers(inner);
}

/**
 * Refuses a model that has drawn random values, which it may begin to do during a run. Whether a
 * row is run again depends on the other rows of its chunk, and a second pass would get other draws.
 */
export function refuseRandom({ isRandom }: RepeatableLosses): void {
  if (isRandom) throw refusal('it is random, and a row may need more than one pass.');
}

/**
 * Refuses a model whose projections are not those of its per-example gradients, as tested on
 * synthetic rows. The privacy analysis assumes that they are.
 */
export function checkProjections(
  context: RunContext,
  lossesOf: RepeatableLosses,
  exact: GradientSource,
): void {
  const { objective, examples: spec } = context;
  if (objective.kind === 'layers') refuseRandomLayers(objective.model);
  refuseRandom(lossesOf);
  const random = context.random.fork('trial');
  const synthetic = ({ shape, dtype }: RowSpec, limit: number): tf.Tensor => {
    const length = ROWS * tf.util.sizeFromShape([...shape]);
    const values = Float32Array.from({ length }, () => limit * random.uniform());
    return tf.cast(tf.tensor(values, [ROWS, ...shape]), dtype);
  };
  const { variables } = objective;
  const optimizer = tf.train.sgd(0);
  const step: Step = {
    index: 0,
    epoch: 0,
    noiseMultiplier: 0,
    clipFactor: 1,
    variables,
    optimizer,
  };
  try {
    tf.tidy(() => {
      const examples = {
        inputs: spec.inputs.map((row) => synthetic(row, 2)),
        targets: spec.targets.map((row) => synthetic(row, 1)),
      };
      const direction = random.gaussian([variables.reduce((sum, { size }) => sum + size, 0)]);
      let projected: ArrayLike<number>;
      try {
        projected = withPass(lossesOf(examples), variables, (pass) => [
          pass.project(() => direction),
        ])[0].dataSync();
      } catch (error) {
        throw refusal(`it cannot be differentiated twice (${(error as Error).message})`, error);
      }
      const unclipped = { groups: [variables.map(({ name }) => name)], rules: [() => 1] };
      for (let row = 0; row < ROWS; row++) {
        const { sums, norms } = exact.weigh(rowsOf(examples, [row]), step, unclipped);
        const gradient = tf.concat(variables.map(({ name }) => tf.reshape(sums[0][name], [-1])));
        const gap = tf.sum(tf.mul(gradient, direction)).dataSync()[0] - projected[row];
        if (Math.abs(gap) <= TOLERANCE * norms[0][0] + 1e-6) continue;
        throw refusal(
          "on synthetic rows, its projections are not those of each row's own gradient. It may be " +
            'random, mix examples, give no finite gradient or have a custom one that is not linear.',
        );
      }
    });
  } finally {
    optimizer.dispose();
  }
}
