import type { LayersObjective, Objective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { activationOf, variablesOf } from '../tfjs/layers';

/** One dense layer of the head. */
export interface DenseLayer {
  readonly kernel: tf.Variable;
  readonly bias?: tf.Variable;
  /** γ: the steepest slope of its activation. The output layer gets the error itself, so 1. */
  readonly slope: number;
  activate(z: tf.Tensor): tf.Tensor;
}

/** A chain of layers: a trunk, which may be empty, then dense layers. */
export interface Network {
  readonly objective: LayersObjective;
  readonly trunk: readonly tf.layers.Layer[];
  /** What the trunk hands to the first dense layer. */
  readonly features: tf.SymbolicTensor;
  readonly head: readonly DenseLayer[];
}

const SLOPES: Readonly<Record<string, number>> = {
  ...{ sigmoid: 0.25, tanh: 1, linear: 1, relu: 1, relu6: 1 },
  ...{ elu: 1, softplus: 1, softsign: 1 },
};

/** Layers that treat each row alone and draw nothing at random. */
const TRUNK_LAYERS = [
  ...['Conv1D', 'Conv2D', 'Activation', 'ReLU', 'Flatten', 'Reshape', 'ZeroPadding2D'],
  ...['MaxPooling', 'AveragePooling', 'GlobalMaxPooling', 'GlobalAveragePooling'].flatMap(
    (kind) => [`${kind}1D`, `${kind}2D`],
  ),
];

function refusal(reason: string): Error {
  return new Error(`dfa cannot train this model: ${reason}. Change the model, or use flatClip.`);
}

/**
 * The layer's class. A subclass inherits its parent's name but may behave otherwise, so it is
 * `custom`.
 */
function kindOf(layer: tf.layers.Layer): string {
  return Object.hasOwn(layer.constructor, 'className') ? layer.getClassName() : 'custom';
}

/** The output of each layer, in order, with the model's input first. */
function chainOf(model: tf.LayersModel): tf.SymbolicTensor[] {
  if (model.inputs.length > 1 || model.outputs.length > 1) {
    throw refusal('it needs one input and one output');
  }
  const chain = [model.outputs[0]];
  while (chain[0] !== model.inputs[0]) {
    const { sourceLayer, nodeIndex } = chain[0];
    const { inputTensors } = sourceLayer.inboundNodes[nodeIndex];
    if (inputTensors.length > 1) throw refusal(`the layer ${sourceLayer.name} joins branches`);
    chain.unshift(inputTensors[0]);
  }
  return chain;
}

function denseLayer({ sourceLayer: layer }: tf.SymbolicTensor, isLast: boolean): DenseLayer {
  const name = String(layer.getConfig().activation);
  if (!isLast && !Object.hasOwn(SLOPES, name)) {
    const known = Object.keys(SLOPES).join(', ');
    throw refusal(`the activation of ${layer.name} is ${name}, and not one of ${known}`);
  }
  const [kernel, bias] = variablesOf(layer);
  return { kernel, bias, slope: isLast ? 1 : SLOPES[name], activate: activationOf(layer) };
}

/** Splits a model into trunk and head, or says why its updates could not be bounded. */
export function networkOf(objective: Objective): Network {
  if (objective.kind !== 'layers') throw refusal('it needs the layers of a tf.LayersModel');
  const stock: unknown[] = Object.values(tf.losses);
  if (objective.loss.some((loss) => typeof loss !== 'string' && !stock.includes(loss))) {
    throw refusal('a custom loss might mix examples, so it needs a named one or one of tf.losses');
  }
  const [input, ...outputs] = chainOf(objective.model);
  const isDense = ({ sourceLayer, shape }: tf.SymbolicTensor): boolean =>
    kindOf(sourceLayer) === 'Dense' && shape.length === 2;
  const first = outputs.findIndex(isDense);
  if (first < 0) throw refusal('it must end in dense layers on flat inputs');
  outputs.forEach((output, i) => {
    const layer = output.sourceLayer;
    if (i < first && !TRUNK_LAYERS.includes(kindOf(layer))) {
      throw refusal(
        `only convolution, pooling, activation and reshaping may come before the flat dense ` +
          `layers, and not ${layer.name} (${kindOf(layer)})`,
      );
    }
    if (i > first && !isDense(output)) {
      throw refusal(
        `only dense layers, with their activations built in, may follow the first dense layer, ` +
          `and not ${layer.name} (${kindOf(layer)})`,
      );
    }
  });
  const variables = outputs.flatMap(({ sourceLayer }) => variablesOf(sourceLayer));
  if (new Set(variables).size < variables.length) throw refusal('a weight is used twice');
  return {
    objective,
    trunk: outputs.slice(0, first).map(({ sourceLayer }) => sourceLayer),
    features: outputs[first - 1] ?? input,
    head: outputs.slice(first).map((output) => denseLayer(output, output === outputs.at(-1))),
  };
}
