// Keeps the clipping bound true in float32. A norm that comes out too small, through underflow or
// cancellation, would let a unit add more than the bound. So each norm carries a worst-case bound
// on its error, and is not used if that is too large.

/** The unit roundoff u: the largest relative error of one float32 operation. */
export const ROUNDOFF = 2 ** -24;

/** The most that a float32 product loses to underflow, even if subnormals are flushed to zero. */
export const UNDERFLOW = 2 ** -126;

/**
 * The largest relative error accepted in a norm. The core adds noise for a bound that is exceeded
 * by 2⁻¹⁰. The last quarter of that is left for the rounding in plain sums of squares, and in
 * scaling. The core holds a backend's sums of squares to their part of it: see its
 * `MOST_SUM_ROUNDINGS`.
 */
const ALLOWED_ERROR = 0.75 * 2 ** -10;

/** Above this squared norm, the clip factor could be too small for float32. */
const LARGEST_SQUARE = 1e30;

/** Overestimating a squared norm by this much does no harm to training. */
const NEGLIGIBLE_SQUARE = 1e-18;

/** Each unit's squared norm over one group of tensors, with worst-case bounds on its errors. */
export class NormBounds {
  /** The squared norms as they were computed. Cancellation can make one negative. */
  readonly squares: Float64Array;
  /** The most that underflow can have taken from `squares`. {@link norm} always adds it back. */
  readonly underflow: Float64Array;
  /** Bounds the rounding error of `squares`. */
  readonly squareError: Float64Array;
  /** Bounds the squared norm of the rounding error in the gradient that goes into the sum. */
  readonly vectorError: Float64Array;

  constructor(units: number) {
    this.squares = new Float64Array(units);
    this.underflow = new Float64Array(units);
    this.squareError = new Float64Array(units);
    this.vectorError = new Float64Array(units);
  }

  /**
   * A unit's norm, or NaN if it is unreliable: through overflow, underflow or cancellation, the
   * true norm might exceed it by more than the allowed error, or be far smaller than it.
   */
  norm(unit: number): number {
    const underflow = this.underflow[unit];
    const square = Math.max(this.squares[unit], 0) + underflow;
    // These two tests are negated so that NaN fails them.
    if (!(Math.abs(this.squares[unit]) < LARGEST_SQUARE)) return NaN;
    if (!(underflow <= Math.max(NEGLIGIBLE_SQUARE, 1e-6 * square))) return NaN;
    if (square === 0) return 0;
    const relativeError =
      this.squareError[unit] / (2 * square) + Math.sqrt(this.vectorError[unit] / square);
    return relativeError <= ALLOWED_ERROR ? Math.sqrt(square) : NaN;
  }
}

/**
 * Brings a clip factor into the range that float32 holds to full precision, and never raises its
 * magnitude. One that is subnormal, infinite or NaN becomes 0.
 */
export function safeClipFactor(factor: number): number {
  const size = Math.abs(factor);
  return size >= UNDERFLOW && size < Infinity ? Math.sign(factor) * Math.min(size, 1e38) : 0;
}
