import type { CustomEvent, EventDefinition, PrivacyProfile } from '@privgrad/accounting';
import { gaussianDelta } from '@privgrad/accounting/numerics';
import { checkNumber } from '@privgrad/core';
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
export type NoisySteps = OneWindow & { readonly trials: number };

/** An event's definition, and the way to write that event. */
export interface EventKind<P> extends EventDefinition {
  event(parameters: P): CustomEvent;
}

/** Every profile here is symmetric: under substitution either data set may be the first. */
export function eventKind<P extends OneWindow>(
  name: string,
  profileOf: (parameters: P) => PrivacyProfile['remove'],
): EventKind<P> {
  return {
    name,
    adjacencies: ['replace-one'],
    event: (parameters) => ({ kind: 'custom', name, parameters }),
    profile(json) {
      const parameters = json as P;
      // Events also come from files, and a NaN here would pass for a small δ.
      for (const [key, value] of Object.entries({
        rate: NaN,
        noiseMultiplier: NaN,
        ...(json as object),
      })) {
        const range = key === 'noiseMultiplier' ? { atLeast: 0 } : { above: 0 };
        checkNumber(
          `The ${key} of "${name}"`,
          value,
          /rate$/i.test(key) ? { ...range, atMost: 1 } : range,
        );
      }
      if (parameters.noiseMultiplier === 0) return { remove: () => 1 };
      const profile = profileOf(parameters);
      return { remove: (epsilon) => Math.min(1, profile(epsilon)) };
    },
  };
}

const checkTrials = (trials: number): number =>
  checkNumber('The trials of an event', trials, { whole: true, above: 0 });

/** Theorems 4.2, 4.4, 4.5 and G.1. Both directions are joined BEFORE steps are composed. */
export const oneWindow = /* @__PURE__ */ eventKind<OneWindow>(
  'forecasting/one-window',
  ({ rate, noiseMultiplier }) => subsampledProfile(rate, 2 / noiseMultiplier),
);

/** Theorems E.1, E.8, F.1 and F.2. */
export const manyWindows = /* @__PURE__ */ eventKind<ManyWindows>(
  'forecasting/many-windows',
  ({ seriesRate, trials, rate, shift, noiseMultiplier }) => {
    checkNumber('The seriesRate and shift of an event', seriesRate * shift);
    const { terms, dropped } = binomial(checkTrials(trials), rate);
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
  ({ trials, rate, noiseMultiplier }) => {
    const { terms, dropped } = binomial(checkTrials(trials), rate);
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
