import { type Accountant, calibrateNoise, pldAccountant } from '@privgrad/accounting';
import { checkNumber, checkOptions, optionOrAlias } from '@privgrad/core';
import { checkChoice } from '../choice';
import { mechanismOf } from './analysis';
import { type Design, type SamplingOptions, checkSampling, ratesOf } from './design';
import { forecastingDefinitions } from './events';

/** A training run on a panel, described without its data. */
export interface ForecastingRun extends Pick<
  SamplingOptions,
  'batchSize' | 'topLevel' | 'bottomLevel' | 'windowsPerSeries'
> {
  readonly numSeries: number;
  /** The steps in a series; if they differ, give the shortest, or every length. */
  readonly seriesLength: number | readonly number[];
  /** ALL the past steps that a window reads: the model's context and its lags. */
  readonly contextLength: number;
  /** How many steps to forecast. It is required. */
  readonly horizon?: number;
  /** The paper's name for `horizon`. */
  readonly forecastLength?: number;
  /** The paper's name for `windowsPerSeries`. */
  readonly subsequencesPerSeries?: number;
  /** `event`: `w` adjacent steps. `user`: any `w` steps. `series`: a whole series. */
  readonly unit: 'event' | 'user' | 'series';
  /** 1 unless set. */
  readonly w?: number;
  /** 1 unless set. It matters only with `augmentation`. */
  readonly channels?: number;
  /** Noise of deviation `sigmaC`·`v` on the context and `sigmaF`·`v` on the target. */
  readonly augmentation?: { readonly v: number; readonly sigmaC: number; readonly sigmaF: number };
  readonly delta: number;
  /** Give this or `epochs`. */
  readonly steps?: number;
  readonly epochs?: number;
}

const RUN_OPTIONS = [
  ...['numSeries', 'seriesLength', 'contextLength', 'horizon', 'batchSize', 'topLevel'],
  ...['bottomLevel', 'windowsPerSeries', 'unit', 'w', 'channels', 'augmentation', 'delta'],
  ...['steps', 'epochs', 'forecastLength', 'subsequencesPerSeries'],
];
const COUNT = { whole: true, above: 0 };

/** Checks a run, which may have one more option, and gives its design and length. */
export function planOf(run: ForecastingRun, extra: string): { design: Design; steps: number } {
  checkOptions('A forecasting run', run, [...RUN_OPTIONS, extra]);
  const { augmentation, seriesLength, epochs } = run;
  const w = checkNumber('w', run.w ?? 1, COUNT);
  const units = { event: { adjacentSteps: w }, user: { anySteps: w }, series: 'series' } as const;
  if (augmentation) checkOptions('augmentation', augmentation, ['v', 'sigmaC', 'sigmaF']);
  const { v: maxChange = NaN, sigmaC: context = 0, sigmaF: label = 0 } = augmentation ?? {};
  const sampling = checkSampling({
    unit: units[checkChoice('unit', run.unit, ['event', 'user', 'series'])],
    batchSize: run.batchSize,
    windowsPerSeries: optionOrAlias(run, 'windowsPerSeries', 'subsequencesPerSeries'),
    topLevel: run.topLevel,
    bottomLevel: run.bottomLevel,
    noise: context === 0 && label === 0 ? undefined : { maxChange, context, label },
  });
  const horizon = checkNumber(
    run.forecastLength === undefined ? 'horizon' : 'forecastLength',
    optionOrAlias(run, 'horizon', 'forecastLength'),
    COUNT,
  );
  const lengths =
    Array.isArray(seriesLength) && seriesLength.length > 0 ? seriesLength : [seriesLength];
  const windows = lengths
    .map((n) => checkNumber('seriesLength', n, { whole: true, atLeast: horizon }) - horizon + 1)
    .sort((a, b) => a - b);
  const design: Design = {
    ...sampling,
    horizon,
    series: checkNumber('numSeries', run.numSeries, COUNT),
    channels: checkNumber('channels', run.channels ?? 1, COUNT),
    history: checkNumber('contextLength', run.contextLength, { whole: true, atLeast: 0 }),
    fewestWindows: windows[0],
    mostWindows: windows.at(-1)!,
  };
  if ((run.steps === undefined) === (epochs === undefined)) {
    throw new TypeError('Give either steps or epochs: ε depends on the length of the run.');
  }
  const { stepsPerEpoch } = ratesOf(design);
  const steps =
    epochs === undefined
      ? checkNumber('steps', run.steps, COUNT)
      : Math.max(1, Math.ceil(checkNumber('epochs', epochs, { above: 0 }) * stepsPerEpoch - 1e-9));
  return { design, steps };
}

const accountant = (): Accountant => pldAccountant({ definitions: forecastingDefinitions });

/** An upper bound on the ε of a run with `windowSampler`, under substitution of one unit. */
export function forecastingEpsilon(
  run: ForecastingRun & { readonly noiseMultiplier: number },
): number {
  const { design, steps } = planOf(run, 'noiseMultiplier');
  const noiseMultiplier = checkNumber('noiseMultiplier', run.noiseMultiplier, { atLeast: 0 });
  return accountant().epsilon(mechanismOf(design, [{ noiseMultiplier, steps }]), run.delta);
}

/** The least noise multiplier for which {@link forecastingEpsilon} is at most `epsilon`. */
export function forecastingNoiseMultiplier(
  run: ForecastingRun & { readonly epsilon: number },
): number {
  const { design, steps } = planOf(run, 'epsilon');
  return calibrateNoise({
    mechanism: (noiseMultiplier) => mechanismOf(design, [{ noiseMultiplier, steps }]),
    epsilon: run.epsilon,
    delta: run.delta,
    accountant: accountant(),
  });
}
