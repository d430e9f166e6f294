import type * as tf from '@tensorflow/tfjs';
import { shaped } from '../kernel';
import { type FusedKernel, computeEach } from './fused-kernel';

function attentionShapes(
  q: tf.TensorInfo,
  k: tf.TensorInfo,
  heads: number,
): Record<'byQuery' | 'byKey' | 'scores' | 'dims', number[]> {
  const [[batch, queries, features], [, keys]] = [q.shape, k.shape];
  if (!Number.isInteger(heads) || features % heads !== 0) {
    throw new Error(`Queries of shape [${q.shape}] do not split into ${heads} heads.`);
  }
  return {
    byQuery: [batch, queries, features],
    byKey: [batch, keys, features],
    scores: [batch, heads, queries, keys],
    dims: [batch, queries, keys, heads, features / heads],
  };
}

export const attention: FusedKernel<'PrivgradAttention'> = (
  backend,
  { q, k, v, bias },
  { heads, causal },
) => {
  const { byQuery, byKey, scores, dims } = attentionShapes(q, k, heads);
  const inputs = shaped(backend, {
    q: [q, byQuery],
    k: [k, byKey],
    v: [v, byKey],
    bias: [bias, byKey.slice(0, 2)],
  });
  return computeEach(backend, [byQuery, scores], (outs) =>
    backend.addon.attention(inputs, outs, dims, Boolean(causal)),
  );
};

export const attentionGradient: FusedKernel<'PrivgradAttentionGrad'> = (
  backend,
  { q, k, v, probs, dy },
  { heads },
) => {
  const { byQuery, byKey, scores, dims } = attentionShapes(q, k, heads);
  const inputs = shaped(backend, {
    q: [q, byQuery],
    k: [k, byKey],
    v: [v, byKey],
    probs: [probs, scores],
    dy: [dy, byQuery],
  });
  return computeEach(backend, [byQuery, byKey, byKey], (outs) =>
    backend.addon.attentionGradient(inputs, outs, dims),
  );
};
