// Temporary patches to layers, and access to private fields of the base classes of layers.
import * as tf from '@tensorflow/tfjs';

export type Layer = tf.layers.Layer;

/** Replaces the `call` of each given layer, and not of its class, for the duration of `run`. */
export function withLayerCalls<T>(calls: ReadonlyMap<Layer, Layer['call']>, run: () => T): T {
  const undo: (() => void)[] = [];
  try {
    for (const [layer, call] of calls) {
      const before = Object.hasOwn(layer, 'call') ? layer.call : undefined;
      undo.push(() => (before ? (layer.call = before) : delete (layer as Partial<Layer>).call));
      layer.call = call;
    }
    return run();
  } finally {
    for (const restore of undo) restore();
  }
}

/** Runs `run`, and then removes every loss that it added to these layers with `addLoss`. */
export function discardAddedLosses<T>(layers: readonly Layer[], run: () => T): T {
  const counts = layers.map((layer) => layer.losses.length);
  try {
    return run();
  } finally {
    // The getter gives the layer's own list, not a copy.
    layers.forEach((layer, i) => (layer.losses.length = counts[i]));
  }
}

/** Drops the dropout masks that a recurrent cell caches, so that its next call draws new ones. */
export function clearCachedMasks(layer: Layer): void {
  const cell = layer as unknown as Record<string, tf.TensorContainer | null>;
  for (const key of ['dropoutMask', 'recurrentDropoutMask']) {
    if (cell[key] == null || !(layer instanceof tf.layers.RNNCell)) continue;
    tf.dispose(cell[key]);
    cell[key] = null;
  }
}

/** The layers directly inside a model, a wrapper, a recurrent layer or a custom layer. */
export function childrenOf(layer: Layer): Layer[] {
  if (layer instanceof tf.LayersModel) return layer.layers;
  const { forwardLayer, backwardLayer } = layer as unknown as Record<string, Layer | undefined>;
  // A bidirectional layer also holds the unbuilt layer that it was copied from, which never runs.
  if (forwardLayer && backwardLayer) return [forwardLayer, backwardLayer];
  return Object.values(layer)
    .flat()
    .filter((value): value is Layer => value instanceof tf.layers.Layer);
}

/**
 * The weights that a layer made itself, without those of its children: first those made trainable,
 * then the others. Unlike in `layer.weights`, freezing does not change their order.
 */
export function ownWeights(layer: Layer): tf.LayerVariable[] {
  if (layer instanceof tf.LayersModel) return [];
  const lists = layer as unknown as Record<string, tf.LayerVariable[]>;
  return [...lists._trainableWeights, ...lists._nonTrainableWeights];
}
