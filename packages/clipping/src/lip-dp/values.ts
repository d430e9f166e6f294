import * as tf from '@tensorflow/tfjs';

/** The values of a model's weights at one moment. */
export type Values = (variable: tf.Variable) => Float32Array;

/** Reads all the weights at once, since on a GPU each read waits for the device. */
export function readValues(model: tf.LayersModel): Values {
  const weights = model.weights.map((weight) => weight.read());
  const joined = tf.tidy(() => tf.concat(weights.map((weight) => tf.reshape(weight, [-1]))));
  const all = joined.dataSync<'float32'>();
  joined.dispose();
  let end = 0;
  const parts = new Map(weights.map((weight) => [weight, all.subarray(end, (end += weight.size))]));
  return (variable) => parts.get(variable)!;
}
