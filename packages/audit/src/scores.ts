// The attack: from the released gradients, a score for how likely each canary is to be included.
import type { Release, SumSpec } from '@privgrad/core';
import type { CanaryDirections } from './directions';

/** What one release shows at the canaries' coordinates, in units of its declared noise. */
export interface Reading {
  readonly values: Float32Array;
  readonly signs: Int8Array;
  /** What a canary at the clip's bound adds. */
  readonly signal: number;
}

/** Reads the canaries' coordinates. This sees released values only, and so does every score. */
export function readRelease(
  release: Release,
  { shapes, bound }: SumSpec,
  directions: CanaryDirections,
  step: number,
): Reading {
  const { tensors, deviation } = release.means.gradient;
  const boundInMean = (Number.isFinite(bound) ? bound : 1) / release.divisor;
  const unit = deviation || boundInMean;
  const read = Object.fromEntries(Object.entries(tensors).map(([name, t]) => [name, t.dataSync()]));
  const values = Float32Array.from(directions.coordinates(shapes), ({ tensor, index }) => {
    const value = Math.fround(read[tensor][index] / unit);
    return Number.isFinite(value) ? value : 0;
  });
  return { values, signs: directions.signs(step), signal: boundInMean / unit };
}

/** The median of |z| for a standard normal z. */
const MEDIAN_DEVIATION = 0.6745;
/**
 * With fewer steps, subtracting a coordinate's median over the steps would remove the signal too.
 */
const STEPS_TO_CENTRE = 8;

function median(values: Float32Array): number {
  values.sort();
  return (values[(values.length - 1) >> 1] + values[values.length >> 1]) / 2;
}

/**
 * Estimates each step's actual noise level, which a faulty pipeline may not have declared truly. It
 * uses the median absolute deviation, which the few canaries in a batch barely move.
 */
function noiseLevels(readings: readonly Reading[], centres: Float32Array): Float32Array {
  return Float32Array.from(
    readings,
    ({ values }) =>
      median(values.map((value, i) => Math.abs(value - centres[i]))) / MEDIAN_DEVIATION,
  );
}

/**
 * For each canary, the log of the likelihood ratio of "in" to "out", if it joins each batch with
 * chance `rate`. A wrong model of the noise weakens the attack, but cannot make the audit's bound
 * wrong.
 */
export function scoresOf(
  readings: readonly Reading[],
  canaries: number,
  rate: number,
): Float64Array {
  const scores = new Float64Array(canaries);
  let centres = new Float32Array(canaries);
  let noise = noiseLevels(readings, centres);
  if (readings.length >= STEPS_TO_CENTRE) {
    // Noise that repeats from step to step is a constant, and can be subtracted.
    const medians = centres.map((_, i) => median(Float32Array.from(readings, (s) => s.values[i])));
    const residual = noiseLevels(readings, medians);
    if (median(residual.slice()) < 0.7 * median(noise.slice()))
      [centres, noise] = [medians, residual];
  }
  const [logIn, logOut] = [Math.log(rate), Math.log1p(-rate)];
  readings.forEach(({ values, signs, signal }, step) => {
    const variance = Math.max(noise[step], signal / 10) ** 2;
    for (let i = 0; i < canaries; i++) {
      const drawn =
        logIn + (signal * (signs[i] * (values[i] - centres[i]) - signal / 2)) / variance;
      scores[i] += Math.max(drawn, logOut) + Math.log1p(Math.exp(-Math.abs(drawn - logOut)));
    }
  });
  return scores;
}
