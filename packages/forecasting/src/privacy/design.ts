import { checkNumber } from '@privgrad/core';
import { checkChoice } from '../choice';
import { type Change, type PrivacyUnit, affectedWindows, changeOf } from './unit';

/** Gaussian noise on each drawn window, in multiples of `maxChange`. */
export type WindowNoise = {
  /** The most that one unit can change any value, in the data's own units. It is NOT checked. */
  readonly maxChange: number;
  /** 0 unless set. */
  readonly context?: number;
  /** The noise on the target; 0 unless set. */
  readonly label?: number;
};

/** How windows are drawn, and what is protected. */
export interface SamplingOptions {
  /** What must stay hidden. There is no default, since only you know what one person affects. */
  readonly unit: PrivacyUnit;
  /** The number of windows in a batch. */
  readonly batchSize: number;
  /** How many windows each chosen series gives; 1, which is best, unless set. */
  readonly windowsPerSeries?: number;
  /** How series are chosen: a fresh subset for each step (the default), or each once an epoch. */
  readonly topLevel?: 'withoutReplacement' | 'deterministic' | 'shuffled';
  /** How windows are chosen within a series; `withReplacement` unless set. */
  readonly bottomLevel?: 'withReplacement' | 'poisson';
  /** Lowers ε where one person can change a value only a little. */
  readonly noise?: WindowNoise;
}

export const SAMPLING_OPTIONS = [
  ...['unit', 'batchSize', 'windowsPerSeries', 'topLevel', 'bottomLevel', 'noise'],
] as const;

/** {@link SamplingOptions}, checked and with the defaults filled in. */
export type Sampling = {
  readonly [K in keyof Omit<SamplingOptions, 'noise'>]-?: SamplingOptions[K];
} & { readonly noise: Required<WindowNoise> | null };

/** The public facts about a panel's windows. */
export type Geometry = {
  readonly series: number;
  readonly channels: number;
  /** All the past steps that a window holds, lags included. */
  readonly history: number;
  readonly horizon: number;
  /** The windows of the shortest series and of the longest. */
  readonly fewestWindows: number;
  readonly mostWindows: number;
};

/** All that ε depends on besides the noise multiplier and the number of steps. */
export type Design = Sampling & Geometry;

function checkNoise(noise: WindowNoise): Required<WindowNoise> {
  const { maxChange, context = 0, label = 0, ...others } = noise ?? {};
  if (Object.keys(others).length > 0 || (context === 0 && label === 0)) {
    throw new TypeError('noise takes maxChange with context, label or both, and nothing else.');
  }
  return {
    maxChange: checkNumber('noise.maxChange', maxChange, {
      above: 0,
      hint: 'Give the most that one person can change a value.',
    }),
    context: checkNumber('noise.context', context, { atLeast: 0 }),
    label: checkNumber('noise.label', label, { atLeast: 0 }),
  };
}

/** Checks the options, and refuses what no theorem covers. */
export function checkSampling(options: SamplingOptions): Sampling {
  const { unit, batchSize, windowsPerSeries = 1, noise } = options;
  const { topLevel = 'withoutReplacement', bottomLevel = 'withReplacement' } = options;
  changeOf(unit);
  const sampling: Sampling = {
    unit: structuredClone(unit),
    batchSize: checkNumber('batchSize', batchSize, { whole: true, above: 0 }),
    windowsPerSeries: checkNumber('windowsPerSeries', windowsPerSeries, {
      whole: true,
      above: 0,
      atMost: batchSize,
    }),
    topLevel: checkChoice('topLevel', topLevel, [
      'withoutReplacement',
      'deterministic',
      'shuffled',
    ]),
    bottomLevel: checkChoice('bottomLevel', bottomLevel, ['withReplacement', 'poisson']),
    noise: noise === undefined ? null : checkNoise(noise),
  };
  if (sampling.noise && !(topLevel === 'withoutReplacement' && drawsOneWindow(sampling))) {
    throw new Error(
      'Noise on windows is proved to help only with the default sampling: series without ' +
        'replacement, and one window from each. Use that, or leave noise out.',
    );
  }
  return sampling;
}

/** Whether a chosen series gives exactly one window. */
export function drawsOneWindow({ bottomLevel, windowsPerSeries }: Sampling): boolean {
  return bottomLevel === 'withReplacement' && windowsPerSeries === 1;
}

/** What follows from a design. The sampler and the accountant both read these, and only these. */
interface Rates {
  readonly change: Change;
  readonly seriesPerBatch: number;
  readonly stepsPerEpoch: number;
  /** The chance that a series takes part in one accounted event: a step, or else an epoch. */
  readonly seriesRate: number;
  /** The most windows of any series that one unit touches. */
  readonly affected: number;
  /** The largest part of a series' windows that one unit touches. */
  readonly windowRate: number;
  /** Under Poisson sampling, the chance of each window of a series that has this many. */
  poissonRate(windows: number): number;
}

/** Derives the rates of a design. It throws if the panel cannot fill a batch. */
export function ratesOf(design: Design): Rates {
  const { series, batchSize, windowsPerSeries, fewestWindows, mostWindows } = design;
  const seriesPerBatch = Math.floor(batchSize / windowsPerSeries);
  if (seriesPerBatch > series) {
    throw new RangeError(
      `A batch of ${batchSize} windows needs ${seriesPerBatch} series, but the panel has ` +
        `${series}. Choose a batchSize of at most ${series * windowsPerSeries}.`,
    );
  }
  const change = changeOf(design.unit);
  const span = design.history + design.horizon;
  const affected = affectedWindows(change, span, mostWindows);
  return {
    change,
    seriesPerBatch,
    affected,
    stepsPerEpoch: Math.max(1, Math.floor((series * windowsPerSeries) / batchSize)),
    seriesRate: design.topLevel === 'withoutReplacement' ? seriesPerBatch / series : 1,
    windowRate: affectedWindows(change, span, fewestWindows) / fewestWindows,
    // At λ/T the shortest series would not be the worst: a longer one's count of touched windows
    // can have the same mean and a heavier tail. With this cap, one binomial dominates them all.
    poissonRate: (windows) => Math.min(1, windowsPerSeries / Math.max(windows, affected)),
  };
}
