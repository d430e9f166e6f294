// Reads the parts of layers that TensorFlow.js does not document.
import * as tf from '@tensorflow/tfjs';

/**
 * The layer inside a `timeDistributed` or `bidirectional` wrapper, or `undefined` for any other.
 */
export function wrappedLayer(layer: tf.layers.Layer): tf.layers.Layer | undefined {
  const { layer: wrapped, forwardLayer } = layer as unknown as Record<string, unknown>;
  const inner = forwardLayer ?? wrapped;
  return inner instanceof tf.layers.Layer ? inner : undefined;
}

/** The layers that are applied directly to an input of a model. */
export function consumersOf(input: tf.SymbolicTensor): tf.layers.Layer[] {
  return input.sourceLayer.outboundNodes.map(({ outboundLayer }) => outboundLayer);
}
