import * as tf from '@tensorflow/tfjs';
import { defineOperation } from '../operation';

/** Added to the score of a key that a query may not see. */
const HIDDEN = -1e9;

/** [rows, positions, heads × width] as [rows, heads, positions, width]. */
function splitHeads(x: tf.Tensor, heads: number): tf.Tensor {
  const [rows, positions, features] = x.shape as number[];
  return tf.transpose(tf.reshape(x, [rows, positions, heads, features / heads]), [0, 2, 1, 3]);
}

function joinHeads(x: tf.Tensor): tf.Tensor {
  const [rows, heads, positions, width] = x.shape as number[];
  return tf.reshape(tf.transpose(x, [0, 2, 1, 3]), [rows, positions, heads * width]);
}

/** Scaled dot-product attention: its output, and the attention weights. */
export const attention = defineOperation(
  'PrivgradAttention',
  ({ q, k, v, bias }, { heads, causal }) => {
    const [[rows, queries, features], keys] = [q.shape as number[], k.shape[1]!];
    const products = tf.matMul(splitHeads(q, heads), splitHeads(k, heads), false, true);
    const scaled = tf.mul(products, Math.sqrt(heads / features));
    let scores = tf.add(scaled, tf.reshape(bias, [rows, 1, 1, keys]));
    if (causal) {
      const isLater = tf.greater(tf.range(0, keys), tf.expandDims(tf.range(0, queries), 1));
      scores = tf.add(scores, tf.mul(tf.cast(isLater, 'float32'), HIDDEN));
    }
    const probs = tf.softmax(scores);
    return [joinHeads(tf.matMul(probs, splitHeads(v, heads))), probs];
  },
);

/** The gradients of {@link attention} for its queries, keys and values. */
export const attentionGrad = defineOperation(
  'PrivgradAttentionGrad',
  ({ q, k, v, probs, dy }, { heads }) => {
    const dHeads = splitHeads(dy, heads);
    const dProbs = tf.matMul(dHeads, splitHeads(v, heads), false, true);
    const centred = tf.sub(dProbs, tf.sum(tf.mul(dProbs, probs), 3, true));
    const dProducts = tf.mul(tf.mul(probs, centred), Math.sqrt(heads / q.shape[2]!));
    return [
      joinHeads(tf.matMul(dProducts, splitHeads(k, heads))),
      joinHeads(tf.matMul(dProducts, splitHeads(q, heads), true)),
      joinHeads(tf.matMul(probs, dHeads, true)),
    ];
  },
);
