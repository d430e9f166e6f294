import * as tf from '@tensorflow/tfjs';
import type { Objective } from '../contracts/model';
import type { Step } from '../contracts/step';
import type { Named } from '../contracts/values';
import { constraintOf, innerLayers, variableOf } from '../tfjs/layers';
import { checkOptimizer } from '../tfjs/optimizer-state';

/** `calculateLosses` would repeat a shared layer's penalty, and miss a recurrent cell's. */
function penaltiesOf(layer: tf.layers.Layer): tf.layers.Layer['losses'] {
  return [...new Set([...layer.losses, ...innerLayers(layer).flatMap(penaltiesOf)])];
}

/** Penalties on the weights involve no data, so their gradient is added once, with no noise. */
function penaltyGradients(
  model: tf.LayersModel,
  variables: readonly tf.Variable[],
): Named<tf.Tensor> {
  const terms = penaltiesOf(model);
  if (terms.length === 0) return {};
  // `variableGrads` throws if the result depends on none of the variables, so add one times zero.
  const smallest = variables.reduce((a, b) => (b.size < a.size ? b : a));
  const penalty = (): tf.Scalar =>
    tf.addN([...terms.map((term) => term()), tf.mul<tf.Scalar>(tf.sum(smallest), 0)]);
  return tf.variableGrads(penalty, [...variables]).grads;
}

/** Hands `use` each constrained variable, with the value that its constraint gives it. */
function forEachConstrained(
  model: tf.LayersModel,
  variables: readonly tf.Variable[],
  use: (variable: tf.Variable, value: tf.Tensor) => void,
): void {
  for (const weight of model.trainableWeights) {
    const constraint = constraintOf(weight);
    const variable = variableOf(weight);
    if (constraint && variables.includes(variable)) use(variable, constraint.apply(variable));
  }
}

/** Throws what {@link applyUpdate} would throw whatever the gradient is, and changes nothing. */
export function checkUpdate(objective: Objective, { optimizer, variables }: Step): void {
  checkOptimizer(optimizer, objective.variables, variables);
  if (objective.kind !== 'layers') return;
  try {
    tf.tidy(() => {
      penaltyGradients(objective.model, variables);
      forEachConstrained(objective.model, variables, ({ name, shape }, value) =>
        tf.util.assertShapesMatch(value.shape, shape, `The constraint on ${name}:`),
      );
    });
  } catch (cause) {
    throw new Error(
      "One of the model's regularisers or constraints fails. Nothing was spent. Repair or remove " +
        `it. ${(cause as Error).message}`,
      { cause },
    );
  }
}

/** Hands a released gradient to the optimizer, with the model's regularisers and constraints. */
export function applyUpdate(objective: Objective, update: Named<tf.Tensor>, step: Step): void {
  const model = objective.kind === 'layers' ? objective.model : undefined;
  const penalties = model ? penaltyGradients(model, step.variables) : {};
  const trained = new Set(step.variables);
  // Optimizers keep their state by position, so a variable that is not trained at this step must
  // still be listed, with a null gradient.
  const gradients = objective.variables.map((variable) => {
    const { name, shape } = variable;
    if (!trained.has(variable)) return { name, tensor: null as unknown as tf.Tensor };
    const [gradient, penalty] = [update[name], penalties[name]];
    if (!gradient || !tf.util.arraysEqual(gradient.shape, shape)) {
      throw new Error(`The plugins gave no update of shape [${shape}] for the variable ${name}.`);
    }
    return { name, tensor: penalty ? tf.add(gradient, penalty) : gradient };
  });
  step.optimizer.applyGradients(gradients);
  if (model) forEachConstrained(model, step.variables, (variable, value) => variable.assign(value));
}
