import type { Release, SumSpec } from '@privgrad/core';
import type { Beacons } from './beacons';

/** What one release shows at the beacons, in units of its declared noise. */
export interface Sighting {
  readonly values: Float32Array;
  readonly signs: Int8Array;
  /** What a canary at the clip's bound adds. */
  readonly signal: number;
}

/** Reads the beacons. This, and so every score, sees released values only. */
export function sight(
  release: Release,
  { shapes, bound }: SumSpec,
  beacons: Beacons,
  step: number,
): Sighting {
  const { tensors, deviation } = release.means.gradient;
  const full = (Number.isFinite(bound) ? bound : 1) / release.divisor;
  const unit = deviation || full;
  const read = Object.fromEntries(Object.entries(tensors).map(([name, t]) => [name, t.dataSync()]));
  const values = Float32Array.from(beacons.places(shapes), ({ tensor, index }) => {
    const value = Math.fround(read[tensor][index] / unit);
    return Number.isFinite(value) ? value : 0;
  });
  return { values, signs: beacons.signs(step), signal: full / unit };
}

/** The median of |z| for a standard normal z. */
const MEDIAN_DEVIATION = 0.6745;
/** With fewer steps, a coordinate's median is mostly one of its own values. */
const STEPS_TO_CENTRE = 8;

function median(values: Float32Array): number {
  values.sort();
  return (values[(values.length - 1) >> 1] + values[values.length >> 1]) / 2;
}

/** The noise that is really there, step by step. The few canaries in a batch barely move it. */
function spreads(sightings: readonly Sighting[], centres: Float32Array): Float32Array {
  return Float32Array.from(
    sightings,
    ({ values }) =>
      median(values.map((value, i) => Math.abs(value - centres[i]))) / MEDIAN_DEVIATION,
  );
}

/**
 * For each canary, the log of the likelihood ratio of "in" to "out", if it joins each batch with
 * chance `rate`. A wrong model of the noise costs power, never validity.
 */
export function scoresOf(
  sightings: readonly Sighting[],
  canaries: number,
  rate: number,
): Float64Array {
  const scores = new Float64Array(canaries);
  let centres = new Float32Array(canaries);
  let noise = spreads(sightings, centres);
  if (sightings.length >= STEPS_TO_CENTRE) {
    // Noise that repeats from step to step is a constant, and can be subtracted.
    const medians = centres.map((_, i) => median(Float32Array.from(sightings, (s) => s.values[i])));
    const left = spreads(sightings, medians);
    if (median(left.slice()) < 0.7 * median(noise.slice())) [centres, noise] = [medians, left];
  }
  const [logIn, logOut] = [Math.log(rate), Math.log1p(-rate)];
  sightings.forEach(({ values, signs, signal }, step) => {
    const variance = Math.max(noise[step], signal / 10) ** 2;
    for (let i = 0; i < canaries; i++) {
      const drawn =
        logIn + (signal * (signs[i] * (values[i] - centres[i]) - signal / 2)) / variance;
      scores[i] += Math.max(drawn, logOut) + Math.log1p(Math.exp(-Math.abs(drawn - logOut)));
    }
  });
  return scores;
}
