import * as tf from '@tensorflow/tfjs';
import type { GradientSource } from '../contracts/clip';
import type { Chunk, Examples } from '../contracts/data';
import { EXAMPLE_UNIT } from '../contracts/labels';
import type { Objective } from '../contracts/model';
import type { Plugin } from '../contracts/plugin';
import { raw } from '../contracts/values';
import { createRandom } from '../step/random';

const [ROWS, FEATURES, CLASSES] = [64, 8, 3];

/** A small classifier that every plugin should be able to train. */
export function standInModel(): tf.LayersModel {
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
  return tf.sequential({
    layers: [
      tf.layers.dense({ units: 24, activation: 'tanh', inputShape: [FEATURES], kernelInitializer }),
      tf.layers.dense({ units: CLASSES, activation: 'softmax', kernelInitializer }),
    ],
  });
}

/** 64 rows for {@link standInModel}. */
export function standInData(): [Float32Array, Float32Array] {
  const labels = new Float32Array(ROWS * CLASSES);
  for (let row = 0; row < ROWS; row++) labels[row * CLASSES + (row % CLASSES)] = 1;
  return [Float32Array.from(createRandom('data').normals(ROWS * FEATURES)), labels];
}

/** Poisson sampling, by one coin for each row. */
export const standInSampler: Plugin = {
  name: 'standInSampler',
  slots: ['sampler'],
  sampler: ({ dataSize }) => ({
    law: { kind: 'poisson', rate: 0.25 },
    divisor: dataSize / 4,
    stepsPerEpoch: 4,
    unit: EXAMPLE_UNIT,
    notes: [],
    draw: (_step, random) => ({
      rows: Array.from({ length: dataSize }, (_, row) => row).filter(() => random.uniform() < 0.25),
    }),
  }),
};

/** Four batches of equal size, in one secret order that every epoch repeats. */
export const standInShuffle: Plugin = {
  name: 'standInShuffle',
  slots: ['sampler'],
  sampler(context) {
    const order = Array.from({ length: context.dataSize }, (_, row) => row);
    for (let last = order.length - 1; last > 0; last--) {
      const pick = context.random.integer(last + 1);
      [order[pick], order[last]] = [order[last], order[pick]];
    }
    return {
      ...standInSampler.sampler!(context),
      law: { kind: 'epochs', stepsPerEpoch: 4, sameOrder: true },
      draw: (step) => ({ rows: order.filter((_, place) => place % 4 === step % 4) }),
    };
  },
};

/** Some rows of a chunk. */
export function rowsOf({ inputs, targets, sampleWeight }: Examples, rows: number[]): Examples {
  const pick = <T extends tf.Tensor>(tensor: T): T => tf.gather(tensor, rows);
  return {
    inputs: inputs.map(pick),
    targets: targets.map(pick),
    sampleWeight: sampleWeight && pick(sampleWeight),
  };
}

function lossesOf(objective: Objective, examples: Examples): tf.Tensor1D {
  if (objective.kind === 'function') return objective.losses(examples);
  const outputs = objective.model.apply([...examples.inputs], { training: true });
  return objective.lossesOf([outputs].flat() as tf.Tensor[], examples);
}

/** One backward pass for each unit, with one group and one rule. */
function unitByUnit(objective: Objective): GradientSource {
  return {
    shapes: (step) => Object.fromEntries(step.variables.map(({ name, shape }) => [name, shape])),
    weigh(chunk: Chunk, { variables }, { rules: [rule] }) {
      const sums = variables.map((variable): tf.Tensor => tf.zerosLike(variable));
      const all = Array.from({ length: chunk.rows }, (_, row) => row);
      for (let unit = 0; unit < chunk.units; unit++) {
        const own = rowsOf(
          chunk,
          all.filter((row) => (chunk.owners?.[row] ?? row) === unit),
        );
        const loss = (): tf.Scalar => tf.mean(lossesOf(objective, own));
        const { grads } = tf.variableGrads(loss, [...variables]);
        const values = variables.flatMap(({ name }) => Array.from(grads[name].dataSync()));
        const norm = Math.sqrt(values.reduce((sum, value) => sum + value * value, 0));
        if (!Number.isFinite(norm)) continue;
        variables.forEach(({ name }, i) => {
          sums[i] = tf.add(sums[i], tf.mul(grads[name], rule(norm, 0)));
        });
      }
      const named = variables.map(({ name }, i) => [name, raw(sums[i])]);
      return { sums: [Object.fromEntries(named)], norms: [] };
    },
  };
}

/** Flat clipping to norm 1. */
export const standInClip: Plugin = {
  name: 'standInClip',
  slots: ['clip'],
  setup({ objective, gradients = unitByUnit(objective) }) {
    return {
      clip: {
        abilities: ['many-rows-per-unit', 'clip-schedule', 'gradient-source'],
        sums: (step) => [
          { name: 'gradient', shapes: gradients.shapes(step), bound: step.clipFactor },
        ],
        clip(chunk, step) {
          const { sums, ...observations } = gradients.weigh(chunk, step, {
            groups: [Object.keys(gradients.shapes(step))],
            rules: [(norm) => Math.min(1, step.clipFactor / norm)],
          });
          return { ...observations, sums: { gradient: sums[0] } };
        },
      },
    };
  },
};
