import * as tf from '@tensorflow/tfjs';
import { type Layer, SAMPLE } from './registry';
import { once } from '../autodiff/once';

/** A layer somewhere inside a model. */
export interface Placed {
  readonly layer: Layer;
  /** The names from the outermost layer down, joined by slashes. */
  readonly path: string;
  /** Whether it, or a layer or model around it, is not trainable. */
  readonly frozen: boolean;
}

/** The layers that a layer holds: those of a model, a wrapper, a cell or a custom layer. */
export function childrenOf(layer: Layer): Layer[] {
  if (layer instanceof tf.LayersModel) return layer.layers;
  const { forwardLayer, backwardLayer } = layer as unknown as Record<string, Layer | undefined>;
  // A bidirectional layer also holds the unbuilt layer that it was copied from.
  if (forwardLayer && backwardLayer) return [forwardLayer, backwardLayer];
  return Object.values(layer)
    .flat()
    .filter((value): value is Layer => value instanceof tf.layers.Layer);
}

/** Every layer inside a model, at any depth, each once. */
export function layersOf(model: tf.LayersModel): Placed[] {
  const found = new Map<Layer, Placed>();
  const visit = (parent: Layer, prefix: string, frozenAbove: boolean): void => {
    for (const layer of childrenOf(parent)) {
      const frozen = frozenAbove || !layer.trainable;
      const earlier = found.get(layer);
      // A shared layer counts as frozen only if it is so in every place.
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

/** Why a layer cannot be trained privately, or `undefined` if nothing in its settings says so. */
export function refusalOf({ layer, frozen }: Placed): string | undefined {
  if (isBatchNorm(layer) && !frozen) {
    return (
      'batch normalisation mixes the examples of a batch, and keeps their statistics without ' +
      'noise. Use fixModel(model) to replace it with group normalisation, or freeze it if its ' +
      'statistics are public'
    );
  }
  if (!(layer instanceof tf.LayersModel) && layer.stateful) {
    return (
      'a stateful layer carries one example into the next batch. Set stateful: false, and put ' +
      'the history that it needs into each example'
    );
  }
  if (layer.activityRegularizer) {
    return 'an activity regulariser would escape clipping. Put the penalty in the loss';
  }
  return undefined;
}

/** The innermost layer that holds a variable. A recurrent layer stands for its stock cell. */
export function ownerOf(placed: readonly Placed[], variable: tf.Variable): Placed | undefined {
  return placed.findLast(
    ({ layer }) =>
      !(layer instanceof tf.layers.RNNCell) && layer.weights.some((w) => w.read() === variable),
  );
}
