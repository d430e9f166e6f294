// Finds the layers of a model at any depth, and the layer that owns a variable.
import * as tf from '@tensorflow/tfjs';
import { once } from '../autodiff/once';
import { SAMPLE } from '../rules/registry';
import { type Layer, childrenOf } from '../tfjs/layers';

/** A layer, and where it is in its model. */
export interface LayerEntry {
  readonly layer: Layer;
  /** The names from the outermost layer down to this one, joined by slashes. */
  readonly path: string;
  /** Whether this layer, or a layer or model around it, is not trainable. */
  readonly frozen: boolean;
}

/** Every layer inside a model, at any depth. A shared layer is listed once. */
export function layersOf(model: tf.LayersModel): LayerEntry[] {
  const found = new Map<Layer, LayerEntry>();
  const visit = (parent: Layer, prefix: string, frozenAbove: boolean): void => {
    for (const layer of childrenOf(parent)) {
      const frozen = frozenAbove || !layer.trainable;
      const earlier = found.get(layer);
      // A shared layer counts as frozen only if it is frozen everywhere that it is used.
      if (layer === model || (earlier && (frozen || !earlier.frozen))) continue;
      found.set(layer, { layer, path: prefix + layer.name, frozen });
      visit(layer, `${prefix}${layer.name}/`, frozen);
    }
  };
  visit(model, '', false);
  return [...found.values()];
}

const batchNormClass = once(() => tf.layers.batchNormalization({ ...SAMPLE }).constructor);

export function isBatchNorm(layer: Layer): boolean {
  return layer instanceof batchNormClass();
}

/** The innermost layer that holds a variable. For a cell's variable, it is the recurrent layer. */
export function ownerOf(
  entries: readonly LayerEntry[],
  variable: tf.Variable,
): LayerEntry | undefined {
  return entries.findLast(
    ({ layer }) =>
      !(layer instanceof tf.layers.RNNCell) && layer.weights.some((w) => w.read() === variable),
  );
}
