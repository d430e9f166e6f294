import type { CustomEvent, EventDefinition, PrivacyProfile } from '@privgrad/accounting';
import { gaussianDelta } from '@privgrad/accounting/numerics';
import { type NumberRange, checkNumber } from '@privgrad/core';
import { binomial, mixtureProfile, subsampledProfile } from './profiles';

/** At most one window of a batch differs, with chance `rate`. It moves the sum by two bounds. */
export type OneWindow = { readonly rate: number; readonly noiseMultiplier: number };

/**
 * With chance `seriesRate` the series is in the batch. Then Binomial(`trials`, `rate`) of its
 * windows differ, and each moves the two sums `shift` bounds in opposite directions.
 */
export type ManyWindows = OneWindow & {
  readonly seriesRate: number;
  readonly trials: number;
  readonly shift: number;
};

/**
 * Each of `trials` changed steps is published with chance `rate`, and everyone sees which. The
 * multiplier is the noise's deviation over the most that one step can change, in L2 norm.
 */
type NoisySteps = OneWindow & { readonly trials: number };

/** An event's definition, and the way to write that event. */
interface EventKind<P> extends EventDefinition {
  event(parameters: P): CustomEvent;
}

const CHANCE = { above: 0, atMost: 1 };
const RANGES: Readonly<Record<keyof ManyWindows, NumberRange>> = {
  rate: CHANCE,
  seriesRate: CHANCE,
  trials: { whole: true, above: 0 },
  shift: { above: 0 },
  noiseMultiplier: { atLeast: 0 },
};

/**
 * Defines an event with these parameters besides `rate` and `noiseMultiplier`. Its profile is
 * symmetric: under substitution, either data set may be the first.
 */
export function eventKind<P extends OneWindow>(
  name: string,
  others: readonly (keyof P & keyof ManyWindows)[],
  profileOf: (parameters: P) => PrivacyProfile['remove'],
): EventKind<P> {
  return {
    name,
    adjacencies: ['replace-one'],
    event: (parameters) => ({ kind: 'custom', name, parameters }),
    profile(json) {
      const parameters = json as P;
      // Events also come from files, and a NaN here could pass for a small δ.
      for (const key of ['rate', 'noiseMultiplier', ...others] as const) {
        checkNumber(`The ${key} of "${name}"`, parameters?.[key], RANGES[key]);
      }
      if (parameters.noiseMultiplier === 0) return { remove: () => 1 };
      const profile = profileOf(parameters);
      return { remove: (epsilon) => Math.min(1, profile(epsilon)) };
    },
  };
}

/** Theorems 4.2, 4.4, 4.5 and G.1. Both directions are joined BEFORE steps are composed. */
export const oneWindow = /* @__PURE__ */ eventKind<OneWindow>(
  'forecasting/one-window',
  [],
  ({ rate, noiseMultiplier }) => subsampledProfile(rate, 2 / noiseMultiplier),
);

/** Theorems E.1, E.8, F.1 and F.2. */
export const manyWindows = /* @__PURE__ */ eventKind<ManyWindows>(
  'forecasting/many-windows',
  ['seriesRate', 'trials', 'shift'],
  ({ seriesRate, trials, rate, shift, noiseMultiplier }) => {
    const { terms, dropped } = binomial(trials, rate);
    const [upper, lower] = [1, -1].map((sign) =>
      terms.map(({ hits, logWeight }) => ({
        logWeight,
        mean: (sign * shift * hits) / noiseMultiplier,
      })),
    );
    const profile = mixtureProfile(upper, lower);
    return (epsilon) => seriesRate * (profile(epsilon) + dropped);
  },
);

/** Private inference. The gaps show which steps were kept, so this is no subsampled Gaussian. */
export const noisySteps = /* @__PURE__ */ eventKind<NoisySteps>(
  'forecasting/noisy-steps',
  ['trials'],
  ({ trials, rate, noiseMultiplier }) => {
    const { terms, dropped } = binomial(trials, rate);
    return (epsilon) =>
      terms.reduce(
        (delta, { hits, logWeight }) =>
          delta + Math.exp(logWeight) * gaussianDelta(epsilon, Math.sqrt(hits) / noiseMultiplier),
        dropped,
      );
  },
);

/** Teaches an accountant this package's events, so that ε can be recomputed from a saved report. */
export const forecastingDefinitions: readonly EventDefinition[] = [
  oneWindow,
  manyWindows,
  noisySteps,
];
