/** The noise's scale, in steps of the grid. */
export const SCALE = 2 ** 24;

/**
 * A discrete Gaussian of scale s is, to a factor of 1 ± 10⁻¹³⁶ in each probability, a continuous one
 * of deviation √(s² − 4²) that is then rounded at random. The accountants allow for far more error.
 */
const CONTINUOUS = Math.sqrt(SCALE ** 2 - 4 ** 2);

/** Sums are held to this many steps, so that adding the noise is exact in float64. */
const LIMIT = 2 ** 51;

/** A value as a whole number of steps. Two values come out at most 2 further apart than they were. */
export function toGrid(value: number, step: number): number {
  return Math.max(-LIMIT, Math.min(LIMIT, Math.round(value / step))) || 0;
}

/**
 * How many steps of the grid make one declared deviation.
 *
 * Guarantee: with g steps to a deviation, a unit moves the rounded sums by at most g/σ + 2√d. This g
 * makes that 1/σ of the continuous deviation, so rounding and all, the release is a post-processing
 * of the Gaussian mechanism with multiplier σ.
 */
export function stepsPerDeviation(noiseMultiplier: number, coordinates: number): number {
  const steps = Math.floor(CONTINUOUS - 2 * noiseMultiplier * Math.sqrt(coordinates));
  if (steps > SCALE / 2) return steps;
  throw new RangeError(
    `discreteNoise cannot round ${coordinates} values at noise multiplier ${noiseMultiplier}: that ` +
      'would more than double the noise. Train fewer weights.',
  );
}
