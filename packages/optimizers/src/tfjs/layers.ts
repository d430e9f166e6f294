// Reads the fields of dense and convolutional layers that TensorFlow.js does not make public.
import type * as tf from '@tensorflow/tfjs';

/** A layer's kernel and then its bias, where it has them. */
export function variablesOf(layer: tf.layers.Layer): tf.Variable[] {
  // `weights` lists the trainable ones first, which would reorder a partly frozen layer.
  const { kernel, bias } = layer as unknown as Record<string, tf.LayerVariable | undefined>;
  return [kernel, bias].flatMap((weight) => (weight ? [weight.read() as tf.Variable] : []));
}

/** The activation function of a dense layer. */
export function activationOf(layer: tf.layers.Layer): (z: tf.Tensor) => tf.Tensor {
  const { activation } = layer as unknown as { activation: { apply(z: tf.Tensor): tf.Tensor } };
  return (z) => activation.apply(z);
}
