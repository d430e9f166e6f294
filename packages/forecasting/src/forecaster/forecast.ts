import { checkNumber } from '@privgrad/core';
import { DECILES } from '../models/heads';
import { type Panel, timeOf } from '../panel/panel';

/** The forecast of one channel of one series. */
export interface SeriesForecast {
  readonly id: string;
  readonly channel: number;
  /** The time of each step: a number, or milliseconds since 1970 if the panel has dates. */
  readonly times: readonly number[];
  /** `quantiles[i][t]` is the quantile at `levels[i]` for step t. */
  readonly quantiles: readonly (readonly number[])[];
}

/** Quantiles of the steps that follow a panel, in the panel's order and then by channel. */
export interface Forecast {
  /** Rising. */
  readonly levels: readonly number[];
  readonly series: readonly SeriesForecast[];
}

/** Options of {@link Predictor.predict}. */
export interface PredictOptions {
  /** The quantile levels, each above 0 and below 1; the nine deciles unless set. */
  readonly levels?: readonly number[];
  /** How many paths DeepAR samples for each series; 100 unless set. */
  readonly paths?: number;
}

/** Anything that forecasts. */
export interface Predictor {
  readonly horizon: number;
  /** Forecasts the steps after the end of each series. It reveals their last values. */
  predict(panel: Panel, options?: PredictOptions): Promise<Forecast>;
}

/** The levels, checked and in rising order. */
export function levelsOf({ levels = DECILES }: PredictOptions): number[] {
  if (!Array.isArray(levels) || levels.length === 0) {
    throw new TypeError('levels must be an array of quantile levels, such as [0.1, 0.5, 0.9].');
  }
  const checked = levels.map((level) => checkNumber('Each level', level, { above: 0, below: 1 }));
  return [...new Set(checked)].sort((a, b) => a - b);
}

/** Labels the quantiles that `at` gives for each series, channel and step. */
export function forecastOf(
  panel: Panel,
  horizon: number,
  levels: readonly number[],
  at: (series: number, channel: number, step: number) => readonly number[],
): Forecast {
  const series = panel.series.flatMap((one, index) =>
    Array.from({ length: panel.channels }, (_, channel): SeriesForecast => {
      const steps = Array.from({ length: horizon }, (_, step) => at(index, channel, step));
      return {
        id: one.id,
        channel,
        times: steps.map((_, step) => timeOf(panel, one, one.length + step)),
        quantiles: levels.map((_, i) => steps.map((quantiles) => quantiles[i])),
      };
    }),
  );
  return { levels, series };
}
