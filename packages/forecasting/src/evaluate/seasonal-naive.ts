import { checkNumber, checkOptions } from '@privgrad/core';
import { type Predictor, forecastOf, levelsOf } from '../forecaster/forecast';
import { checkPanel } from '../panel/panel';

/**
 * The baseline that repeats the last season, as every quantile. It looks further back past a gap,
 * and takes the last value, or else 0, if it finds nothing. It is NOT private.
 */
export function seasonalNaive(options: {
  readonly horizon: number;
  /** 1 unless set: the last value. */
  readonly season?: number;
}): Predictor {
  checkOptions('seasonalNaive', options, ['horizon', 'season']);
  const horizon = checkNumber('horizon', options.horizon, { whole: true, above: 0 });
  const season = checkNumber('season', options.season ?? 1, { whole: true, above: 0 });
  return {
    horizon,
    async predict(panel, predictOptions = {}) {
      checkPanel(panel);
      const levels = levelsOf(predictOptions);
      return forecastOf(panel, horizon, levels, (index, channel, step) => {
        const { values, length } = panel.series[index];
        const latest = (from: number, stride: number): number | undefined => {
          for (let t = from; t >= 0; t -= stride) {
            const value = values[t * panel.channels + channel];
            if (!Number.isNaN(value)) return value;
          }
          return undefined;
        };
        const value = latest(length - season + (step % season), season) ?? latest(length - 1, 1);
        return levels.map(() => value ?? 0);
      });
    },
  };
}
