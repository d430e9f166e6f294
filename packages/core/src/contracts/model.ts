import type * as tf from '@tensorflow/tfjs';
import type { Examples } from './data';

/** A model given as variables and a function. */
export interface FunctionModel {
  readonly variables: readonly tf.Variable[];
  /** One loss for each example, of shape `[rows]`. Loss i must depend on row i alone. */
  losses(examples: Examples): tf.Tensor;
}

/** A loss as `model.compile` takes it. */
export type Loss = tf.ModelCompileArgs['loss'];

/** A `tf.LayersModel` with its loss. */
export interface LayersObjective {
  readonly kind: 'layers';
  readonly model: tf.LayersModel;
  /** The trainable variables, each once. */
  readonly variables: readonly tf.Variable[];
  /** The loss of each output, as the user gave it. */
  readonly loss: readonly (string | ((target: tf.Tensor, output: tf.Tensor) => tf.Tensor))[];
  /** Whether class weights apply. */
  readonly weighsClasses: boolean;
  /**
   * One loss for each row, given the model's outputs, with class and sample weights. Penalties on
   * the weights are left out: the loop adds their gradient once, after the noise.
   */
  lossesOf(outputs: readonly tf.Tensor[], examples: Examples): tf.Tensor1D;
}

/** A {@link FunctionModel}, with the shape of its losses checked at every call. */
export interface FunctionObjective {
  readonly kind: 'function';
  /** The trainable variables, each once. */
  readonly variables: readonly tf.Variable[];
  losses(examples: Examples): tf.Tensor1D;
}

/** What is being minimised, as plugins see it. */
export type Objective = LayersObjective | FunctionObjective;
