// The clip factors of `adaSig`'s two sums, and the analysis of how they share one bound.
import type { Query } from '@privgrad/core';

/**
 * Just above the maximum of u·sech²u, 0.447743. A unit adds at most this ÷ slope to the slope's
 * sum.
 */
export const SLOPE_PEAK = 0.448;
/** Just above the maximum of u·sech u, 0.662743, divided by {@link SLOPE_PEAK}. */
const FREE_RATIO = 1.48;

/** The factor that gives a gradient the norm tanh(slope × norm / 2). */
export function sigmoidFactor(norm: number, slope: number): number {
  const u = (slope * norm) / 2;
  return u < 1e-8 ? slope / 2 : Math.tanh(u) / norm;
}

/** The derivative of {@link sigmoidFactor} in the slope. */
export function slopeFactor(norm: number, slope: number): number {
  const factor = 0.5 / Math.cosh((slope * norm) / 2) ** 2;
  // Such a term is negligible, and subnormal float32 values slow a matrix product many times over.
  return factor < 1e-15 ? 0 : factor;
}

/**
 * Gives the slope's sum the part of the bound that the gradient leaves unused.
 *
 * With u = slope × norm / 2, and a and b each sum's bound over its noise, one unit's share has the
 * squared norm a²·tanh²u + b²·(u·sech²u / 0.448)² = a² − sech²u·(a² − b²·(u·sech u / 0.448)²).
 * That is at most a² once a ≥ 1.48·b. Both factors must be computed from the same norm, which may
 * overestimate the true one.
 */
export const tightSplit: Query = {
  deviations(sums, sigma) {
    if (sums.length !== 2) {
      throw new Error(
        "adaSig's tight split has no budget for another plugin's sums. Leave `split` out.",
      );
    }
    return [sigma * sums[0].bound, FREE_RATIO * sigma * sums[1].bound];
  },
  sensitivity: ([gradient, slope], deviations) =>
    Math.max(gradient.bound / deviations[0], (FREE_RATIO * slope.bound) / deviations[1]),
};
