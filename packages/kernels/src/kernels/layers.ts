import type * as tf from '@tensorflow/tfjs';
import type { NativeBackend } from '../backend/backend';
import { type Inputs, type Kernel, type Kernels, shaped } from './kernel';

interface LstmAttrs {
  recurrentActivation: 'sigmoid' | 'hardSigmoid';
}

function isHard({ recurrentActivation: name }: LstmAttrs): boolean {
  if (name !== 'sigmoid' && name !== 'hardSigmoid') {
    throw new Error(`recurrentActivation must be 'sigmoid' or 'hardSigmoid', not '${name}'.`);
  }
  return name === 'hardSigmoid';
}

function lstmShapes(
  sequence: tf.TensorInfo,
  kernel: tf.TensorInfo,
): Record<'narrow' | 'wide' | 'state' | 'weights', number[]> {
  const [[batch, steps], [units]] = [sequence.shape, kernel.shape];
  return {
    narrow: [batch, steps, units],
    wide: [batch, steps, 4 * units],
    state: [batch, units],
    weights: [units, 4 * units],
  };
}

const lstm: Kernel<Inputs<'z' | 'kernel' | 'h0' | 'c0'>, LstmAttrs> = (
  backend,
  { z, kernel, h0, c0 },
  attrs,
) => {
  const { narrow, wide, state, weights } = lstmShapes(z, kernel);
  const inputs = shaped(backend, {
    z: [z, wide],
    kernel: [kernel, weights],
    h0: [h0, state],
    c0: [c0, state],
  });
  return backend.computeAll([narrow, narrow, wide], (outs) =>
    backend.addon.lstm(inputs, outs, narrow, isHard(attrs)),
  );
};

const lstmGradient: Kernel<Inputs<'dh' | 'dc' | 'gates' | 'c' | 'c0' | 'kernel'>, LstmAttrs> = (
  backend,
  { dh, dc, gates, c, c0, kernel },
  attrs,
) => {
  const { narrow, wide, state, weights } = lstmShapes(gates, kernel);
  const inputs = shaped(backend, {
    dh: [dh, narrow],
    dc: [dc, state],
    gates: [gates, wide],
    c: [c, narrow],
    c0: [c0, state],
    kernel: [kernel, weights],
  });
  return backend.computeAll([wide, state, state], (outs) =>
    backend.addon.lstmGradient(inputs, outs, narrow, isHard(attrs)),
  );
};

const layerNorm: Kernel<Inputs<'x' | 'gamma' | 'beta'>, { epsilon: number }> = (
  backend,
  { x, gamma, beta },
  { epsilon },
) => {
  const [batch, steps, width] = x.shape;
  const inputs = shaped(backend, {
    x: [x, [batch, steps, width]],
    gamma: [gamma, [width]],
    beta: [beta, [width]],
  });
  return backend.compute(x.shape, 'float32', (out) =>
    backend.addon.layerNorm(inputs, [out], x.shape, epsilon),
  );
};

const layerNormGradient: Kernel<Inputs<'x' | 'gamma' | 'dy'>, { epsilon: number }> = (
  backend,
  { x, gamma, dy },
  { epsilon },
) => {
  const [batch, steps, width] = x.shape;
  const inputs = shaped(backend, {
    x: [x, [batch, steps, width]],
    gamma: [gamma, [width]],
    dy: [dy, x.shape],
  });
  return backend.computeAll([x.shape, [batch, width], [batch, width]], (outs) =>
    backend.addon.layerNormGradient(inputs, outs, x.shape, epsilon),
  );
};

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

const attention: Kernel<Inputs<'q' | 'k' | 'v' | 'bias'>, { heads: number; causal?: boolean }> = (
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
  return backend.computeAll([byQuery, scores], (outs) =>
    backend.addon.attention(inputs, outs, dims, Boolean(causal)),
  );
};

const attentionGradient: Kernel<Inputs<'q' | 'k' | 'v' | 'probs' | 'dy'>, { heads: number }> = (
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
  return backend.computeAll([byQuery, byKey, byKey], (outs) =>
    backend.addon.attentionGradient(inputs, outs, dims),
  );
};

const gelu: Kernel<Inputs<'x'>> = (backend, { x }) =>
  backend.compute(x.shape, 'float32', (out) =>
    backend.addon.unary('Gelu', backend.floats(x), out, 0, 0),
  );

function activationGradient(
  backend: NativeBackend,
  name: string,
  dy: tf.TensorInfo,
  at: tf.TensorInfo,
): tf.TensorInfo {
  const [gradients] = shaped(backend, { dy: [dy, at.shape] });
  return backend.compute(at.shape, 'float32', (out) =>
    backend.addon.binary(name, gradients, at.shape, backend.floats(at), at.shape, out),
  );
}

export const layerKernels: Kernels = {
  PrivgradLstm: lstm,
  PrivgradLstmGrad: lstmGradient,
  PrivgradLayerNorm: layerNorm,
  PrivgradLayerNormGrad: layerNormGradient,
  PrivgradAttention: attention,
  PrivgradAttentionGrad: attentionGradient,
  PrivgradGelu: gelu,
  PrivgradSigmoidGrad: (backend, { y, dy }: Inputs<'y' | 'dy'>) =>
    activationGradient(backend, 'SigmoidGrad', dy, y),
  PrivgradTanhGrad: (backend, { y, dy }: Inputs<'y' | 'dy'>) =>
    activationGradient(backend, 'TanhGrad', dy, y),
  PrivgradGeluGrad: (backend, { x, dy }: Inputs<'x' | 'dy'>) =>
    activationGradient(backend, 'GeluGrad', dy, x),
  PrivgradReluGrad: (backend, { y, dy }: Inputs<'y' | 'dy'>) =>
    backend.throughProduct('ReluGrad', dy, y) ?? activationGradient(backend, 'ReluGrad', dy, y),
};
