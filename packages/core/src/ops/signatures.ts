import type * as tf from '@tensorflow/tfjs';

/** Where a convolution's filter is applied to an input whose channels come last. */
export interface WindowAttributes {
  /** [...window, input channels, filters]. */
  readonly filterShape: readonly number[];
  /** One for each spatial axis. */
  readonly strides: readonly number[];
  /** One for each spatial axis. */
  readonly dilations: readonly number[];
  readonly pad: 'same' | 'valid';
}

/** The activation of an LSTM's input, forget and output gates. */
export interface LstmAttributes {
  readonly recurrentActivation: 'sigmoid' | 'hardSigmoid';
}

/**
 * The table of fused operations, by the name under which a backend registers each kernel. `T` is a
 * tensor: `tf.Tensor` for a caller and `tf.TensorInfo` for a kernel. All tensors are float32.
 *
 * Where the first axis is `rows`, each row of an output must depend on that row of the inputs
 * alone, even if another row holds NaN or infinity. Per-example clipping relies on it.
 *
 * In the norms, `a` is [rows, positions, d] and `s` is [rows, positions, p], so that a row's
 * gradient is the [d, p] matrix aᵀs.
 */
export interface Signatures<T = tf.Tensor> {
  /**
   * (x + stdDev·z)·scale, where z is the Box-Muller transform of the ChaCha20 stream of a 32-byte
   * key and a nonce. Never use a key and nonce twice.
   */
  PrivgradAddGaussian: {
    inputs: { x: T };
    attrs: { key: Uint8Array; nonce: number; stdDev: number; scale: number };
    outputs: T;
  };
  /**
   * One step of buffered linear Toeplitz noise. With y = z − omega·state, it gives
   * (x + stdDev·y)·scale and theta ⊙ state + y. `z` is [x.size] and `state` is [buffers, x.size].
   * A decay may lie closer to 1 than float32 can tell, so `theta` must not be rounded to float32.
   */
  PrivgradBltNoise: {
    inputs: { x: T; z: T; state: T };
    attrs: { theta: readonly number[]; omega: readonly number[]; stdDev: number; scale: number };
    outputs: [noisy: T, nextState: T];
  };
  /** The sum of squares of each row of a [rows, width] matrix. */
  PrivgradRowSquaredNorms: { inputs: { x: T }; attrs: void; outputs: T };
  /** Each row's aᵀs as [rows, d × p], and the squared norms of those very numbers. */
  PrivgradProducts: {
    inputs: { a: T; s: T };
    attrs: void;
    outputs: [products: T, squaredNorms: T];
  };
  /** Each row's ‖aᵀs‖², from products that are dropped once they are measured. */
  PrivgradProductSquaredNorms: { inputs: { a: T; s: T }; attrs: void; outputs: T };
  /**
   * Each row's ‖aᵀs‖², as the inner product of the Gram matrices of `a` and `s`. The result is
   * [rows × terms], with one or more terms for each row, which the caller adds in float64.
   */
  PrivgradGhostSquaredNorms: { inputs: { a: T; s: T }; attrs: void; outputs: T };
  /**
   * What a filter sees of `x` at each position, as [rows, positions, window × channels]. A kernel
   * gets inputs with two spatial axes only.
   */
  PrivgradPatches: { inputs: { x: T }; attrs: WindowAttributes; outputs: T };
  /**
   * Each row's gradient of a convolution's filter, as [rows, ...filterShape]. A kernel gets inputs
   * with two spatial axes only.
   */
  PrivgradConv2DPerExampleFilter: { inputs: { x: T; dy: T }; attrs: WindowAttributes; outputs: T };
  /**
   * Each row's `sparseCategoricalCrossentropy`, for `labels` of [rows] and `p` of [rows, classes].
   * A label that is no class has no loss. A backend must register this kernel's gradient too.
   */
  PrivgradSparseCrossEntropy: { inputs: { labels: T; p: T }; attrs: void; outputs: T };
  /**
   * An LSTM's recurrence, with gates in the order input, forget, candidate, output. `z` is the
   * input's share of the gates, [rows, steps, 4 × units]; `kernel` is [units, 4 × units]; `h0` and
   * `c0` are [rows, units]. It gives every step's states and activated gates.
   */
  PrivgradLstm: {
    inputs: { z: T; kernel: T; h0: T; c0: T };
    attrs: LstmAttributes;
    outputs: [h: T, c: T, gates: T];
  };
  /** The recurrence backward, from the gradients `dh` of every step and `dc` of the last. */
  PrivgradLstmGrad: {
    inputs: { dh: T; dc: T; gates: T; c: T; c0: T; kernel: T };
    attrs: LstmAttributes;
    outputs: [dz: T, dh0: T, dc0: T];
  };
  /** Layer normalisation of [rows, positions, width] over its last axis. */
  PrivgradLayerNorm: {
    inputs: { x: T; gamma: T; beta: T };
    attrs: { epsilon: number };
    outputs: T;
  };
  /** Its gradients. Those of `gamma` and `beta` are [rows, width], one for each row. */
  PrivgradLayerNormGrad: {
    inputs: { x: T; gamma: T; dy: T };
    attrs: { epsilon: number };
    outputs: [dx: T, dGamma: T, dBeta: T];
  };
  /**
   * Scaled dot-product attention on [rows, positions, heads × width], with a `bias` of [rows, keys]
   * added to the scores. `probs` is [rows, heads, queries, keys].
   */
  PrivgradAttention: {
    inputs: { q: T; k: T; v: T; bias: T };
    attrs: { heads: number; causal: boolean };
    outputs: [y: T, probs: T];
  };
  /** Its gradients. */
  PrivgradAttentionGrad: {
    inputs: { q: T; k: T; v: T; probs: T; dy: T };
    attrs: { heads: number };
    outputs: [dq: T, dk: T, dv: T];
  };
  /** x·Φ(x), where Φ is the normal distribution function. */
  PrivgradGelu: { inputs: { x: T }; attrs: void; outputs: T };
  /** Its gradient. */
  PrivgradGeluGrad: { inputs: { x: T; dy: T }; attrs: void; outputs: T };
  /** The gradient before a ReLU, from its output `y` and the gradient after it. */
  PrivgradReluGrad: { inputs: { y: T; dy: T }; attrs: void; outputs: T };
}

/** The kernel name of a fused operation. */
export type OperationName = keyof Signatures;
