// What a rule is, and the rules that users register. A rule is a layer's forward pass rewritten
// with building blocks, which lets one batched backward pass give that layer's per-example
// gradients.
import * as tf from '@tensorflow/tfjs';
import { checkRuleElsewhere, recordRule } from './single-copy';
import type { Layer } from '../tfjs/layers';

/** The options that a layer's `call` gets. */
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
  /** Makes a throwaway layer, to get at its class, which TensorFlow.js does not export. */
  readonly sample: () => Layer;
  readonly rule: Rule<never>;
  /**
   * Whether the one-example loop must use the rule too, because the layer's own code is unsafe or
   * wrong, or cannot be differentiated.
   */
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

/** A name for throwaway layers. Without one, they would shift the automatic names of the user's. */
export const SAMPLE = { name: 'sample' } as const;

/** The value of a weight that a layer may lack, such as a bias. */
export function read(weight?: tf.LayerVariable | null): tf.Tensor | undefined {
  return weight?.read();
}
