// The privacy analysis of `jlClip`. An estimated norm can be too small, so one example's share can
// overshoot the clip norm by a random factor Z, and the accountant has to average over Z.
import type { EventDefinition, Json, PrivacyEvent } from '@privgrad/accounting';
import { gaussianDelta, logGamma } from '@privgrad/accounting/numerics';
import { type Analysis, checkNumber } from '@privgrad/core';

/** Names both the law of the bound and the event. Saved ledgers hold it. */
export const JL = 'jl-gaussian';
/** More projections than this cost more than any exact method. */
export const PROJECTIONS = { whole: true, above: 0, atMost: 10_000 } as const;

/** How many levels Z is rounded up to. */
const GRID = 3000;
/** The grid ends where Z is less likely than this to lie beyond it, or at `LARGEST_OVERSHOOT`. */
const NEGLIGIBLE = 1e-25;
const LARGEST_OVERSHOOT = 1e3;

/** P(Z > z) for Z = √(r/χ²ᵣ), by the series of the lower incomplete gamma function. */
export function overshootChance(z: number, projections: number): number {
  const [a, x] = [projections / 2, projections / (2 * z * z)];
  let sum = 1;
  for (let k = 1, term = 1; term > 1e-17 * sum; k++) sum += term *= x / (a + k);
  return Math.min(1, sum * Math.exp(a * Math.log(x) - x - logGamma(a + 1)));
}

/** Z rounded UP to a geometric grid: `above[k]` is the chance that it exceeds `levels[k]`. */
function roundedLaw(projections: number): { levels: number[]; above: number[] } {
  const stride = 1 + 0.1 / Math.sqrt(projections);
  let [low, high] = [1, 1];
  while (overshootChance(low, projections) < 1 - 1e-5) low /= stride;
  while (high < LARGEST_OVERSHOOT && overshootChance(high, projections) > NEGLIGIBLE) {
    high *= stride;
  }
  const levels = Array.from({ length: GRID }, (_, k) => low * (high / low) ** (k / (GRID - 1)));
  // The margin covers the rounding of the series.
  const above = levels.map((z) => Math.min(1, (1 + 1e-9) * overshootChance(z, projections)));
  return { levels, above };
}

/**
 * Teaches an accountant the event of {@link jlClip}, for a ledger that was saved with one.
 *
 * Guarantee, under add-remove: given the projections, the other examples add the same on both data
 * sets and the extra one adds at most Z·C, where Z = √(r/χ²ᵣ). So a step is dominated by a Gaussian
 * mechanism with shift Z/σ that also reveals Z, whose profile is the mean of the Gaussian profiles.
 * Z has a polynomial tail, so there is no Rényi bound. The mass past the grid is added to δ in
 * full.
 */
export const jlEvent: EventDefinition = {
  name: JL,
  adjacencies: ['add-remove', 'zero-out'],
  profile(parameters) {
    const given = parameters as Readonly<Record<string, Json>>;
    const sigma = checkNumber('noiseMultiplier', given.noiseMultiplier, { atLeast: 0 });
    const { levels, above } = roundedLaw(
      checkNumber('projections', given.projections, PROJECTIONS),
    );
    return {
      remove(epsilon) {
        let delta = above[GRID - 1];
        for (let k = GRID - 1; ; k--) {
          const curve = gaussianDelta(epsilon, levels[k] / sigma);
          // δ rises with Z, so charging all the lower levels at this one gives an upper bound.
          const rest = (1 - above[k]) * curve;
          if (k === 0 || rest < 1e-6 * delta) return Math.min(1, delta + rest);
          delta += (above[k - 1] - above[k]) * curve;
        }
      },
    };
  },
};

/** Accepts only a run with one sum, Poisson sampling and independent Gaussian noise. */
export function jlAnalysis(projections: number): Analysis {
  return {
    definitions: [jlEvent],
    analyse({ sampling, bound, noise, sums, segments }) {
      const isJlClip = bound.kind === 'custom' && bound.name === JL && sums === 1;
      if (!isJlClip || sampling.kind !== 'poisson' || noise.kind !== 'independent-gaussian') {
        return undefined;
      }
      const events = segments.map(({ noiseMultiplier, steps }): PrivacyEvent => ({
        kind: 'repeated',
        count: steps,
        event: {
          kind: 'poisson',
          samplingRate: sampling.rate,
          event: { kind: 'custom', name: JL, parameters: { noiseMultiplier, projections } },
        },
      }));
      const event: PrivacyEvent = events.length === 1 ? events[0] : { kind: 'composed', events };
      return { adjacency: 'add-remove', event };
    },
  };
}
