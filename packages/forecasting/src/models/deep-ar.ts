import * as tf from '@tensorflow/tfjs';
import { type Blueprint, chain, keep, outputLayer } from './parts';

/**
 * DeepAR (Salinas et al.): stacked LSTMs over lagged values, trained by teacher forcing. The state
 * starts from zero in every window, since a carried state would leak between windows.
 */
export function deepAR(plan: Blueprint): tf.LayersModel {
  const [[past], [horizon, features]] = [plan.context, plan.future];
  const inputs = tf.input({ shape: [past + horizon, features] });
  const layers = Array.from({ length: plan.depth }, () =>
    tf.layers.lstm({
      units: plan.width,
      returnSequences: true,
      recurrentActivation: 'sigmoid',
      kernelInitializer: plan.initializer(),
      recurrentInitializer: plan.initializer(),
    }),
  );
  const joined = chain([chain(inputs, ...layers), inputs], tf.layers.concatenate());
  return tf.model({
    inputs,
    outputs: chain(keep(joined, past, past + horizon), outputLayer(plan)),
  });
}

/** Runs a {@link deepAR} model one step at a time. */
export interface Stepper {
  /** The state before the first step: two tensors for each layer. */
  start(rows: number): tf.Tensor[];
  /** From features [rows, features] to the outputs of that step, followed by the next state. */
  step(features: tf.Tensor, state: readonly tf.Tensor[]): tf.Tensor[];
}

export function stepperOf(model: tf.LayersModel): Stepper {
  const cells = model.layers.flatMap((layer) => (layer instanceof tf.RNN ? [layer.cell] : []));
  return {
    start: (rows) =>
      cells.flatMap(({ stateSize }) => [stateSize].flat().map((size) => tf.zeros([rows, size]))),
    step: (features, state) =>
      tf.tidy(() => {
        let x = features;
        const next = cells.flatMap((cell, i) => {
          const [output, ...own] = cell.call(
            [x, ...state.slice(2 * i, 2 * i + 2)],
            {},
          ) as tf.Tensor[];
          x = output;
          return own;
        });
        return [model.layers.at(-1)!.call(tf.concat([x, features], 1), {}) as tf.Tensor, ...next];
      }),
  };
}
