import * as tf from '@tensorflow/tfjs';
import { checkRuleElsewhere, recordRule } from './single-copy';

export type Layer = tf.layers.Layer;

/** What a layer's `call` is told. */
export interface CallOptions {
  readonly training?: boolean;
  readonly mask?: tf.Tensor | null;
  readonly initialState?: tf.Tensor[] | null;
}

/**
 * A layer's `call`, written so that every trainable weight is applied by a building block. It may
 * give `undefined` to leave a case to the layer's own code.
 */
export type Rule<L extends Layer = Layer> = (
  layer: L,
  inputs: tf.Tensor[],
  options: CallOptions,
) => tf.Tensor | tf.Tensor[] | undefined;

/** A rule for one of the layers that come with TensorFlow.js. */
export interface StockRule {
  /** Makes a layer of the class, which TensorFlow.js does not export. */
  readonly sample: () => Layer;
  readonly rule: Rule<never>;
  /** Whether the loop needs the rule too, the layer's own code being unsafe or undifferentiable. */
  readonly essential?: (layer: never) => boolean;
}

const registered = new Map<unknown, Rule>();

/**
 * Puts a custom layer on the fast path without changing it. The rule stands in for `call` during
 * private passes, for this exact class: a subclass may compute something else.
 */
export function registerRule<L extends Layer>(
  layerClass: abstract new (...args: never[]) => L,
  rule: Rule<L>,
): void {
  if (!(layerClass?.prototype instanceof tf.layers.Layer) || typeof rule !== 'function') {
    throw new TypeError('registerRule takes a class that extends tf.layers.Layer, and a function.');
  }
  registered.set(layerClass, rule as Rule);
  recordRule(layerClass);
}

export function registeredRule(layer: Layer): Rule | undefined {
  const rule = registered.get(layer.constructor);
  if (!rule) checkRuleElsewhere(layer.constructor);
  return rule;
}

/** Given to sample layers, so that they do not use up one of the automatic names. */
export const SAMPLE = { name: 'sample' } as const;

export function read(weight?: tf.LayerVariable | null): tf.Tensor | undefined {
  return weight?.read();
}

/** A stock layer's activation. */
export interface Activation {
  apply(x: tf.Tensor): tf.Tensor;
  getClassName(): string;
}
