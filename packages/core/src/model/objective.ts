import * as tf from '@tensorflow/tfjs';
import type { ExampleSpec, Examples } from '../contracts/data';
import type {
  FunctionModel,
  FunctionObjective,
  LayersObjective,
  Loss,
  Objective,
} from '../contracts/model';
import { checkNumber } from '../contracts/options';
import { variableOf } from '../tfjs/layers';
import { checkLoss } from './check-loss';
import { type ClassWeight, type LossFunction, classWeightsOf, perRowLoss } from './losses';

/** One set of class weights, or one for each output, in order or by name. */
export type ClassWeights =
  ClassWeight | readonly (ClassWeight | null)[] | Readonly<Record<string, ClassWeight>>;

/** How a model's outputs are scored. */
export interface ObjectiveOptions {
  /** The compiled loss unless set. */
  readonly loss?: Loss;
  readonly classWeight?: ClassWeights;
}

/** Every variable of the model, frozen ones too, each once. */
export function weightsOf(objective: Objective): readonly tf.Variable[] {
  if (objective.kind === 'function') return objective.variables;
  return [...new Set(objective.model.weights.map(variableOf))];
}

function lossOfEachOutput(model: tf.LayersModel, loss?: Loss): (string | LossFunction)[] {
  if (loss == null) {
    throw new Error(
      'The model is not compiled, so it has no loss. Call model.compile({ optimizer, loss }) first.',
    );
  }
  const names = model.outputNames;
  if (typeof loss === 'string' || typeof loss === 'function') return names.map(() => loss);
  const list = Array.isArray(loss) ? loss : names.map((name) => loss[name]);
  if (list.length !== names.length || list.some((entry) => entry == null)) {
    throw new Error(`Give one loss for each of the model's outputs: ${names.join(', ')}.`);
  }
  return list;
}

function classWeightOfEachOutput(
  names: readonly string[],
  given?: ClassWeights,
): (ClassWeight | undefined)[] {
  if (given === undefined) return [];
  let list: readonly (ClassWeight | null | undefined)[];
  if (Array.isArray(given)) list = given;
  else if (Object.keys(given).every((key) => names.includes(key))) {
    list = names.map((name) => (given as Record<string, ClassWeight>)[name]);
  } else list = [given as ClassWeight];
  if (list.length !== names.length) {
    throw new Error(`Give classWeight for each output, in order or by name: ${names.join(', ')}.`);
  }
  for (const [index, weight] of list.flatMap((weights) => Object.entries(weights ?? {}))) {
    checkNumber(`The class "${index}" of classWeight`, Number(index), { whole: true });
    checkNumber(`classWeight[${index}]`, weight, { atLeast: 0 });
  }
  return list.map((weights) => weights ?? undefined);
}

function weighted(losses: tf.Tensor1D, { sampleWeight }: Examples): tf.Tensor1D {
  return sampleWeight ? tf.mul(losses, sampleWeight) : losses;
}

function layersObjective(model: tf.LayersModel, options: ObjectiveOptions): LayersObjective {
  // A Sequential names its inputs and outputs only once it is built.
  if (model instanceof tf.Sequential && !model.built) model.build();
  const loss = lossOfEachOutput(model, options.loss ?? model.loss);
  const functions = loss.map(perRowLoss);
  const classWeights = classWeightOfEachOutput(model.outputNames, options.classWeight);
  return {
    kind: 'layers',
    model,
    variables: [...new Set(model.trainableWeights.map(variableOf))].filter((v) => v.trainable),
    loss,
    weighsClasses: classWeights.some(Boolean),
    lossesOf(outputs, examples) {
      const terms = functions.map((lossOf, i): tf.Tensor1D => {
        const [target, weights] = [examples.targets[i], classWeights[i]];
        const losses = lossOf(target, outputs[i]);
        return weights ? tf.mul(losses, classWeightsOf(target, weights)) : losses;
      });
      return weighted(
        terms.reduce((total, term) => tf.add(total, term)),
        examples,
      );
    },
  };
}

function functionObjective(model: FunctionModel, options: ObjectiveOptions): FunctionObjective {
  if (options.loss !== undefined || options.classWeight !== undefined) {
    throw new Error(
      'A model given as variables computes its own losses: drop the loss and classWeight options.',
    );
  }
  return {
    kind: 'function',
    variables: [...new Set(model.variables)].filter((variable) => variable.trainable),
    losses(examples) {
      const losses = model.losses(examples);
      const rows = examples.inputs[0].shape[0];
      if (!(losses instanceof tf.Tensor) || losses.rank !== 1 || losses.size !== rows) {
        // The number of rows is secret, so the message leaves it out.
        throw new Error(
          'losses() must return one loss per example, a tensor of shape [rows]. A batch mean ' +
            'would make the clipping wrong: reduce over the other axes only (for tf.losses, pass ' +
            'tf.Reduction.NONE).',
        );
      }
      return weighted(losses as tf.Tensor1D, examples);
    },
  };
}

/**
 * Describes a model and its loss for plugins. It throws if there is nothing to train. Given what a row
 * holds, it also throws an error named `LossError` if the loss cannot be trained row by row.
 */
export function createObjective(
  model: tf.LayersModel | FunctionModel,
  options: ObjectiveOptions = {},
  examples?: ExampleSpec,
): Objective {
  let objective: Objective;
  if (model instanceof tf.LayersModel) objective = layersObjective(model, options);
  else if (Array.isArray(model?.variables) && typeof model.losses === 'function') {
    objective = functionObjective(model, options);
  } else {
    throw new TypeError(
      'The model must be a tf.LayersModel or { variables, losses }. If it is a LayersModel, two ' +
        'copies of TensorFlow.js are loaded: install only one.',
    );
  }
  if (objective.variables.length === 0) {
    throw new Error('The model has no trainable weights. Set trainable = true on some layer.');
  }
  if (examples) checkLoss(objective, examples);
  return objective;
}
