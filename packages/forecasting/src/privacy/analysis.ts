import type { CustomEvent, Mechanism, PrivacyEvent } from '@privgrad/accounting';
import { gaussianDelta } from '@privgrad/accounting/numerics';
import type { Analysis, CustomLaw, Segment } from '@privgrad/core';
import { type Design, drawsOneWindow, ratesOf } from './design';
import { forecastingDefinitions, manyWindows, oneWindow } from './events';

// The theorems are those of "Privacy Amplification by Structured Subsampling for Deep
// Differentially Private Time Series Forecasting" (Schuchardt et al.).

const LAW = 'forecasting/windows';

/** The sampling law of a design. */
export function lawOf(design: Design): CustomLaw {
  return { kind: 'custom', name: LAW, parameters: design };
}

/** The chance that the one window drawn from the changed series differs, after any noise. */
export function exposure(design: Design): number {
  const { noise, history, horizon, channels, fewestWindows: windows } = design;
  const { change, windowRate } = ratesOf(design);
  if (!noise) return windowRate;
  // The total variation distance between the two noisy versions of a window.
  const moved = Math.sqrt(Math.min(change.steps, history + horizon) * channels);
  const distance = (deviation: number): number => gaussianDelta(0, moved / deviation);
  // Theorem 4.5, at the lesser of the two noise levels. The extra noise is post-processing.
  const equal = windowRate * distance(Math.min(noise.context, noise.label));
  if (change.steps > 1) return equal;
  // Theorem G.1, counting each part's windows: its ratio of lengths is too low for short series.
  const asLabel = Math.min(horizon, windows) * distance(noise.label);
  const asContext = Math.min(history, windows) * distance(noise.context);
  return Math.min(equal, (asLabel + asContext) / windows);
}

/** The event of one step or, if each series is drawn once in an epoch, of one epoch. */
export function eventOf(design: Design, noiseMultiplier: number): CustomEvent {
  const { seriesRate, windowRate, affected, poissonRate } = ratesOf(design);
  if (drawsOneWindow(design)) {
    return oneWindow.event({ rate: seriesRate * exposure(design), noiseMultiplier });
  }
  const hits =
    design.bottomLevel === 'poisson'
      ? { trials: affected, rate: poissonRate(design.fewestWindows), shift: 1 }
      : { trials: design.windowsPerSeries, rate: windowRate, shift: 2 };
  return manyWindows.event({ ...hits, seriesRate, noiseMultiplier });
}

/** Charges each started epoch as its least noisy step, since the series may be drawn in that step. */
function perEpoch(segments: readonly Segment[], length: number): Segment[] {
  const epochs: Segment[] = [];
  const add = (noiseMultiplier: number, steps: number): void => {
    if (steps === 0) return;
    const same = epochs.at(-1)?.noiseMultiplier === noiseMultiplier;
    epochs.push({ noiseMultiplier, steps: steps + (same ? epochs.pop()!.steps : 0) });
  };
  let [filled, least] = [0, Infinity];
  for (const { noiseMultiplier, steps } of segments) {
    least = Math.min(least, noiseMultiplier);
    filled += steps;
    if (filled < length) continue;
    add(least, 1);
    add(noiseMultiplier, Math.floor(filled / length) - 1);
    filled %= length;
    least = filled > 0 ? noiseMultiplier : Infinity;
  }
  add(least, Number(filled > 0));
  return epochs;
}

/**
 * The mechanism of a run.
 *
 * Guarantee: neighbours differ in the values of one unit, in one series. The number of series and
 * their lengths are public. Each window adds at most one bound to the sum, and depends on its own
 * `history` + `horizon` steps alone.
 */
export function mechanismOf(
  design: Design,
  segments: readonly Segment[],
  event: typeof eventOf = eventOf,
): Mechanism {
  const fresh = design.topLevel === 'withoutReplacement';
  const events = (fresh ? segments : perEpoch(segments, ratesOf(design).stepsPerEpoch)).map(
    ({ noiseMultiplier, steps }): PrivacyEvent => ({
      kind: 'repeated',
      count: steps,
      event: event(design, noiseMultiplier),
    }),
  );
  return {
    adjacency: 'replace-one',
    event: events.length === 1 ? events[0] : { kind: 'composed', events },
  };
}

/** Covers windows with bounds that always hold and independent Gaussian noise, and nothing else. */
export const windowAnalysis: Analysis = {
  definitions: forecastingDefinitions,
  analyse: ({ sampling, bound, noise, segments }) =>
    sampling.kind === 'custom' &&
    sampling.name === LAW &&
    bound.kind === 'certain' &&
    noise.kind === 'independent-gaussian'
      ? mechanismOf(sampling.parameters as Design, segments)
      : undefined,
};
