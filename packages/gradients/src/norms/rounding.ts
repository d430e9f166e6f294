/** The relative error of one float32 operation. */
export const ROUNDOFF = 2 ** -24;

/** The most that a float32 product loses to underflow, even if subnormals are flushed to zero. */
export const UNDERFLOW = 2 ** -126;

/** Three quarters of the core's allowance of 2⁻¹⁰. The rest covers sums of squares and scaling. */
const ALLOWANCE = 0.75 * 2 ** -10;

/** Above this squared norm, a factor could be too small for float32. */
const HUGE = 1e30;

/** Below this squared norm, an overestimate does no harm to training. */
const NEGLIGIBLE = 1e-18;

/** One group's squared norms, for each unit, with worst-case bounds on their errors. */
export class NormBounds {
  readonly squares: Float64Array;
  /** What underflow may have taken from `squares`. It is always added back. */
  readonly lost: Float64Array;
  /** Bounds the rounding error of `squares`. */
  readonly squareError: Float64Array;
  /** Bounds the squared norm of the rounding error of the gradient itself. */
  readonly vectorError: Float64Array;

  constructor(units: number) {
    this.squares = new Float64Array(units);
    this.lost = new Float64Array(units);
    this.squareError = new Float64Array(units);
    this.vectorError = new Float64Array(units);
  }

  /**
   * A unit's norm, or NaN if float32 cannot be trusted with it: through overflow, underflow or
   * cancellation, the true norm might exceed it by more than the allowance.
   */
  norm(unit: number): number {
    const lost = this.lost[unit];
    const square = Math.max(this.squares[unit], 0) + lost;
    if (!(Math.abs(this.squares[unit]) < HUGE)) return NaN;
    if (!(lost <= Math.max(NEGLIGIBLE, 1e-6 * square))) return NaN;
    if (square === 0) return 0;
    const error =
      this.squareError[unit] / (2 * square) + Math.sqrt(this.vectorError[unit] / square);
    return error <= ALLOWANCE ? Math.sqrt(square) : NaN;
  }
}

/** A factor that float32 holds to full precision, and that is no larger than the one given. */
export function safeFactor(factor: number): number {
  const size = Math.abs(factor);
  return size >= UNDERFLOW && size < Infinity ? Math.sign(factor) * Math.min(size, 1e38) : 0;
}
