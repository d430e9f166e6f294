import * as tf from '@tensorflow/tfjs';
import { defineOperation } from '../operation';

/** The stock loss keeps probabilities this far from 0 and 1. */
const EPSILON = 1e-7;

/** Each row's `sparseCategoricalCrossentropy`. It can be differentiated with respect to `p`. */
export const sparseCrossEntropy = defineOperation('PrivgradSparseCrossEntropy', ({ labels, p }) => {
  const clip = (x: tf.Tensor): tf.Tensor => tf.clipByValue(x, EPSILON, 1 - EPSILON);
  const classes = tf.range(0, p.shape[1]!);
  const oneHot = tf.cast(tf.equal(tf.expandDims(tf.floor(labels), 1), classes), 'float32');
  const clipped = clip(p);
  const normalised = clip(tf.div(clipped, tf.sum(clipped, 1, true)));
  return tf.neg(tf.sum(tf.mul(oneHot, tf.log(normalised)), 1));
});
