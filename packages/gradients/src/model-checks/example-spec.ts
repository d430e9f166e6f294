// Works out the shapes of a model's rows when there is no data to read them from.
import type { ExampleSpec, Objective, RowSpec } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/**
 * The length given to an axis that the model leaves open: enough for a few convolutions and
 * poolings.
 */
const ANY_LENGTH = 32;

/** The shape and type of each input and target, from what a layers model declares. */
export function inferExampleSpec(objective: Objective): ExampleSpec {
  if (objective.kind === 'function') {
    throw new Error(
      'A model given as variables does not say what a row holds: pass examples: { inputs, targets }.',
    );
  }
  const inputs = objective.model.inputs.map(({ shape, dtype }) => ({
    shape: shape.slice(1).map((length) => length ?? ANY_LENGTH),
    dtype: dtype as RowSpec['dtype'],
  }));
  // An output with an open axis gets its shape from a prediction on zeros.
  const declared = objective.model.outputs.map(({ shape }) => shape.slice(1));
  const shapes = declared.flat().includes(null)
    ? tf.tidy(() => {
        const zeros = inputs.map(({ shape, dtype }) => tf.zeros([1, ...shape], dtype));
        return [objective.model.predict(zeros)].flat().map(({ shape }) => shape.slice(1));
      })
    : (declared as number[][]);
  const targets = shapes.map((shape, i): RowSpec => {
    const sparse = objective.loss[i] === 'sparseCategoricalCrossentropy';
    return { shape: sparse ? [...shape.slice(0, -1), 1] : shape, dtype: 'float32' };
  });
  return { inputs, targets };
}
