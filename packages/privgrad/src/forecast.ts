import { flatClip } from '@privgrad/clipping';
import type { Plugin } from '@privgrad/core';
import {
  type Forecaster,
  type Panel,
  type TrainForecasterOptions,
  trainForecaster,
} from '@privgrad/forecasting';
import { checkpointsAt, useDefaultBackend } from './platform';

/** What {@link fitForecaster} takes. It needs `horizon`, `unit`, `epsilon` and `delta`. */
export interface FitForecasterOptions extends Omit<
  TrainForecasterOptions,
  'plugins' | 'checkpoint'
> {
  /** The largest norm of one window's gradient. Leave it out if a plugin clips. */
  readonly clipNorm?: number;
  /** Methods to use, other than a sampler. Flat clipping is added unless one of them clips. */
  readonly plugins?: readonly Plugin[];
  /** Where to keep checkpoints, and to resume from: a folder in Node, a name in a browser. */
  readonly checkpoint?: string | TrainForecasterOptions['checkpoint'];
}

const CLIP_NORM = 0.5;

/**
 * Trains a probabilistic forecaster on a panel of time series, with differential privacy for the
 * given `unit`. Its `report` holds ε and the statement.
 */
export async function fitForecaster(
  panel: Panel,
  options: FitForecasterOptions,
): Promise<Forecaster> {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError('fitForecaster needs options: { horizon, unit, epsilon, delta }.');
  }
  const { clipNorm, checkpoint, plugins = [], ...rest } = options;
  if (!Array.isArray(plugins as unknown)) throw new TypeError('plugins must be an array.');
  const clip = plugins.find((plugin) => plugin?.slots?.includes('clip'));
  if (clip && clipNorm !== undefined) {
    throw new TypeError(
      `clipNorm would have no effect, since ${clip.name} fills the clip slot. Leave it out.`,
    );
  }
  const defaults = clip ? [] : [flatClip({ clipNorm: clipNorm ?? CLIP_NORM })];
  await useDefaultBackend(options.onWarning);
  return trainForecaster(panel, {
    ...rest,
    plugins: [...defaults, ...plugins],
    checkpoint: typeof checkpoint === 'string' ? checkpointsAt(checkpoint) : checkpoint,
  });
}
