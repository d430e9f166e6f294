import { type CustomEvent, pldAccountant } from '@privgrad/accounting';
import { checkNumber } from '@privgrad/core';
import { eventOf, mechanismOf } from './analysis';
import { type ForecastingRun, planOf } from './calculator';
import { type Design, drawsOneWindow } from './design';
import { type ManyWindows, eventKind, forecastingDefinitions } from './events';
import { binomial, mixtureProfile } from './profiles';

/** How loose a bound may be. It is NOT a guarantee, and must never choose the noise. */
export interface OptimisticDiagnostic {
  readonly kind: 'not-a-guarantee';
  /** The ε that composing the lower bound on each step's privacy profile gives. */
  readonly optimisticEpsilon: number;
}

/** Theorems 4.3, F.7 and F.8: only one of the two sums moves. No ledger is taught this event. */
const oneSided = /* @__PURE__ */ eventKind<ManyWindows>(
  'forecasting/optimistic',
  ['seriesRate', 'trials', 'shift'],
  ({ seriesRate, trials, rate, shift, noiseMultiplier }) => {
    const moved = binomial(trials, rate).terms.map(({ hits, logWeight }) => ({
      logWeight: logWeight + Math.log(seriesRate),
      mean: (shift * hits) / noiseMultiplier,
    }));
    const absent = { logWeight: Math.log1p(-seriesRate), mean: 0 };
    return mixtureProfile([absent, ...moved], [{ logWeight: 0, mean: 0 }]);
  },
);

function optimisticEvent(design: Design, noiseMultiplier: number): CustomEvent {
  const event = eventOf(design, noiseMultiplier);
  const tight =
    drawsOneWindow(design) ||
    (design.bottomLevel === 'poisson' && design.topLevel !== 'withoutReplacement');
  return tight ? event : oneSided.event(event.parameters as ManyWindows);
}

/** The lower-bound counterpart of `forecastingEpsilon`. Where that is tight, the two agree. */
export function optimisticDiagnostic(
  run: ForecastingRun & { readonly noiseMultiplier: number },
): OptimisticDiagnostic {
  const { design, steps } = planOf(run, 'noiseMultiplier');
  if (design.noise) throw new Error('No lower bound is known with augmentation. Leave it out.');
  const noiseMultiplier = checkNumber('noiseMultiplier', run.noiseMultiplier, { atLeast: 0 });
  const mechanism = mechanismOf(design, [{ noiseMultiplier, steps }], optimisticEvent);
  const accountant = pldAccountant({ definitions: [...forecastingDefinitions, oneSided] });
  return { kind: 'not-a-guarantee', optimisticEpsilon: accountant.epsilon(mechanism, run.delta) };
}
