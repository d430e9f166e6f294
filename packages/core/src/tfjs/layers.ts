// Reads the fields of layers and weights that TensorFlow.js does not make public.
import * as tf from '@tensorflow/tfjs';

/** The variable behind a layer's weight. */
export function variableOf(weight: tf.LayerVariable): tf.Variable {
  return weight.read() as tf.Variable;
}

/** Where stock layers keep the layers inside them. */
const INNER = ['layers', 'layer', 'forwardLayer', 'backwardLayer', 'cell', 'cells'];

/** The layers directly inside a model, a wrapper or a recurrent layer. */
export function innerLayers(layer: tf.layers.Layer): tf.layers.Layer[] {
  const inner = INNER.flatMap((key) => (layer as unknown as Record<string, unknown>)[key]);
  return inner.filter((value) => value instanceof tf.layers.Layer);
}

/** A weight's constraint, such as `maxNorm`, if it has one. */
export function constraintOf(
  weight: tf.LayerVariable,
): { apply(w: tf.Tensor): tf.Tensor } | undefined {
  return (weight as unknown as { constraint?: ReturnType<typeof constraintOf> }).constraint;
}

/** The model that holds the compiled losses and metrics. A Sequential keeps them in an inner model. */
export function compiledModelOf(model: tf.LayersModel): tf.LayersModel {
  return model instanceof tf.Sequential
    ? (model as unknown as { model: tf.LayersModel }).model
    : model;
}
