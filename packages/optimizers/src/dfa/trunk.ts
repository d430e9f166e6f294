import {
  type Chunk,
  type Named,
  type Raw,
  type RunContext,
  type Step,
  createObjective,
  raw,
} from '@privgrad/core';
import { createGradients } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { variablesOf } from '../tfjs/layers';
import type { Network } from './network';

/** The part of the hybrid that backpropagates. */
export interface Trunk {
  /** How many of its layers are trained. */
  readonly layers: number;
  readonly bytesPerRow: number;
  /**
   * Backpropagates `signal`, one row for each of the chunk's, from the features, and sums the
   * units' gradients. Each layer's kernel and bias are clipped together, to `bound`.
   */
  sums(chunk: Chunk, signal: () => tf.Tensor, step: Step, bound: number): Named<Raw<tf.Tensor>>;
}

/** Sets the trunk up as a model of its own, whose loss is linear in the features. */
export function trunkOf({ objective, trunk, features }: Network, context: RunContext): Trunk {
  const groupsAmong = (variables: readonly tf.Variable[]): tf.Variable[][] =>
    trunk
      .map((layer) => variablesOf(layer).filter((variable) => variables.includes(variable)))
      .filter((group) => group.length > 0);
  const layers = groupsAmong(objective.variables).length;
  if (layers === 0) return { layers, bytesPerRow: 0, sums: () => ({}) };

  // It shares the model's layers, so it must not be disposed.
  const model = tf.model({ inputs: objective.model.inputs, outputs: features });
  const loss = (signal: tf.Tensor, output: tf.Tensor): tf.Tensor =>
    tf.sum(tf.mul(signal, output), 1);
  const source = createGradients({
    ...context,
    objective: createObjective(model, { loss }),
    examples: {
      inputs: context.examples.inputs,
      targets: [{ shape: features.shape.slice(1) as number[], dtype: 'float32' }],
    },
  });
  return {
    layers,
    bytesPerRow: source.bytesPerRow ?? 0,
    sums(chunk, signal, step, bound) {
      const groups = groupsAmong(step.variables);
      if (groups.length === 0) return {};
      return source.weigh(
        { ...chunk, targets: [raw(signal())], sampleWeight: undefined },
        { ...step, variables: groups.flat() },
        {
          groups: groups.map((group) => group.map(({ name }) => name)),
          rules: [(norm) => (norm > bound ? bound / norm : 1)],
        },
      ).sums[0];
    },
  };
}
