import type { OperationName } from './signatures';

/** What a backend does beyond the operations of TensorFlow.js. Each is false unless declared. */
export interface Capabilities {
  /** Tensors live in the host's memory, so reading one in the middle of a pass costs little. */
  readonly cheapReads: boolean;
  /** A reshaped tensor may share its input's `dataId`, once `incRef` has counted it. */
  readonly sharedReshape: boolean;
  /** The `_FusedMatMul` kernel takes float32 matrices as they are, with no batch axis. */
  readonly directFusedMatMul: boolean;
  /** `unsortedSegmentSum` takes time in proportion to its input, and keeps a NaN in its segment. */
  readonly fastSegmentSum: boolean;
  /** Convolving with an identity filter is faster than gathering the same values. */
  readonly fastIdentityConvolution: boolean;
  /** `PrivgradProducts` is faster when its left operand is the one with many zeros. */
  readonly skipsLeftZeros: boolean;
  /** `prelu` is right when its slopes are shared along any axes. */
  readonly broadcastsPrelu: boolean;
  /** Its kernels are plain JavaScript, so a user should be told of a faster backend. */
  readonly slow: boolean;
}

/**
 * Worst-case rounding errors of a backend's norm kernels, in units of u = 2⁻²⁴. **The clipping
 * bound, and so the privacy guarantee, relies on them for every input.** A result that is not
 * finite is always allowed, and so is a loss of 2⁻¹²⁶ for each product that underflows.
 */
export interface Rounding {
  /** The relative error of a row's sum of squares. From 1 to 2048. */
  readonly PrivgradRowSquaredNorms?: number;
  /** The relative error of the sum of squares of the products that it returns. From 1 to 2048. */
  readonly PrivgradProducts?: number;
  /**
   * The relative error of the sum of squares of the products that it drops. From 1 to 2048. The
   * products themselves must be as accurate as float32 sums in some order.
   */
  readonly PrivgradProductSquaredNorms?: number;
  /** The error of ‖aᵀs‖² relative to m², where m = Σₜ‖aₜ‖‖sₜ‖ over the positions. At least 1. */
  readonly PrivgradGhostSquaredNorms?: (positions: number, d: number, p: number) => number;
}

/**
 * What a backend says of itself, in the property `privgradDeclaration` of its instance. A backend
 * without one runs every fused operation's portable twin, and has no capability.
 */
export interface BackendDeclaration {
  /** The fused operations whose kernels it has registered. No other fused kernel is called. */
  readonly operations?: readonly OperationName[];
  readonly capabilities?: Partial<Capabilities>;
  /** Required for each norm among the `operations`. */
  readonly rounding?: Rounding;
  /** Called before every run and every check of a model, so it must be safe to call again. */
  prepare?(): void;
}
