import * as ops from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { canFuse } from '../autodiff/pass-context';
import { runPrimitive } from '../autodiff/primitive';
import { offTape } from '../tfjs/tape';
import { dropout } from './elementwise';

/** Options of `blocks.attention`. */
export interface AttentionOptions {
  readonly heads: number;
  /** 1 or true where a key may be seen. Of shape [rows, keys] or [rows, queries, keys]. */
  readonly mask?: tf.Tensor;
  /** Hides the keys that come after each query. */
  readonly causal?: boolean;
  /** The dropout rate on the attention weights. Pass it in training only. */
  readonly dropout?: number;
}

/** Added to the score of a key that a query may not see. */
const HIDDEN = -1e9;

function fusedAttention(
  q: tf.Tensor,
  k: tf.Tensor,
  v: tf.Tensor,
  bias: tf.Tensor,
  attrs: { heads: number; causal: boolean },
): tf.Tensor {
  return runPrimitive({
    name: 'blocks.fusedAttention',
    inputs: { q, k, v },
    forward() {
      const [y, probs] = ops.attention({ q, k, v, bias }, attrs);
      return { outputs: [y], save: [q, k, v, probs] };
    },
    backward([dy], saved) {
      const inputs = { q: saved[0], k: saved[1], v: saved[2], probs: saved[3], dy: dy! };
      const [dq, dk, dv] = ops.attentionGrad(inputs, attrs);
      return { inputs: { q: () => dq, k: () => dk, v: () => dv } };
    },
  })[0];
}

/** Scaled dot-product attention. Each argument is [rows, positions, heads × width], projected. */
export function attention(
  q: tf.Tensor,
  k: tf.Tensor,
  v: tf.Tensor,
  options: AttentionOptions,
): tf.Tensor {
  const { heads, mask, causal = false, dropout: rate = 0 } = options;
  const [rows, queries, width] = q.shape as number[];
  const keys = k.shape[1]!;
  return tf.tidy(() => {
    const bias = mask && offTape(() => tf.mul(tf.sub(1, tf.cast(mask, 'float32')), HIDDEN));
    const fitsKernel = rate === 0 && bias?.rank !== 3 && v.shape[2] === width;
    if (fitsKernel && ops.attention.isFused() && canFuse(q)) {
      return fusedAttention(q, k, v, bias ?? tf.zeros([rows, keys]), { heads, causal });
    }
    const byHead = (x: tf.Tensor): tf.Tensor =>
      tf.transpose(tf.reshape(x, [rows, x.shape[1]!, heads, -1]), [0, 2, 1, 3]);
    let scores = tf.matMul(byHead(tf.mul(q, Math.sqrt(heads / width))), byHead(k), false, true);
    if (bias) scores = tf.add(scores, tf.reshape(bias, [rows, 1, -1, keys]));
    if (causal) {
      const later = (_: unknown, i: number): number => (i % keys > i / keys ? HIDDEN : 0);
      const future = Float32Array.from({ length: queries * keys }, later);
      scores = tf.add(scores, tf.tensor(future, [queries, keys]));
    }
    const mixed = tf.matMul(dropout(tf.softmax(scores), rate), byHead(v));
    return tf.reshape(tf.transpose(mixed, [0, 2, 1, 3]), [rows, queries, -1]);
  });
}
