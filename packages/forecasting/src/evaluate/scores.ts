import { checkNumber, checkOptions } from '@privgrad/core';
import type { Forecast, PredictOptions, Predictor, SeriesForecast } from '../forecaster/forecast';
import { type Panel, checkPanel, holdOut, timeOf } from '../panel/panel';

/** How good forecasts were. Scores have no noise, so they are NOT private. */
export interface Scores {
  /** Twice the pinball loss over the sum of magnitudes, averaged over the levels. */
  readonly weightedQuantileLoss: number;
  /** The median's error over that of repeating a season in the past, averaged over the series. */
  readonly mase: number;
  /** The share of values between the outer quantiles. For the deciles it should be near 0.8. */
  readonly coverage: number;
  /** The series that MASE leaves out, having no seasonal change or no value to compare. */
  readonly skipped: readonly string[];
}

/** A forecast beside the truth: `at` gives the value of a step, and the forecast starts at `origin`. */
interface Aligned extends SeriesForecast {
  readonly origin: number;
  at(step: number): number;
}

function align(forecast: Forecast, panel: Panel): Aligned[] {
  const byId = new Map(panel.series.map((series) => [series.id, series]));
  return forecast.series.map((one) => {
    const series = byId.get(one.id);
    let origin = (series?.length ?? 0) - one.times.length;
    while (origin >= 0 && timeOf(panel, series!, origin) !== one.times[0]) origin--;
    if (origin < 0 || one.channel >= panel.channels) {
      throw new RangeError(
        `The panel lacks the steps that were forecast for series "${one.id}". Forecast from ` +
          'holdOut(panel, horizon), and score against the whole panel.',
      );
    }
    return { ...one, origin, at: (step) => series!.values[step * panel.channels + one.channel] };
  });
}

function meanDistance(count: number, pair: (i: number) => number): number {
  const distances = Array.from({ length: count }, (_, i) => Math.abs(pair(i)));
  const seen = distances.filter((distance) => !Number.isNaN(distance));
  return seen.reduce((sum, distance) => sum + distance, 0) / seen.length;
}

/**
 * Scores forecasts against a panel that holds the true values and all before them. Gaps are left
 * out. A score with nothing to divide by is NaN.
 */
export function scoreForecast(
  forecasts: Forecast | readonly Forecast[],
  panel: Panel,
  options: { /** For MASE; 1 unless set. */ readonly season?: number } = {},
): Scores {
  checkPanel(panel);
  checkOptions('scoreForecast', options, ['season']);
  const season = checkNumber('season', options.season ?? 1, { whole: true, above: 0 });
  let [loss, magnitude, ratios, scaled, covered, seen] = [0, 0, 0, 0, 0, 0];
  const skipped = new Set<string>();
  for (const forecast of [forecasts].flat()) {
    const { levels } = forecast;
    if (!levels.includes(0.5)) throw new RangeError('MASE scores the median: add the level 0.5.');
    for (const { id, times, quantiles, origin, at } of align(forecast, panel)) {
      for (let step = 0; step < times.length; step++) {
        const actual = at(origin + step);
        if (Number.isNaN(actual)) continue;
        magnitude += Math.abs(actual);
        covered += Number(actual >= quantiles[0][step] && actual <= quantiles.at(-1)![step]);
        seen++;
        levels.forEach((level, i) => {
          const error = actual - quantiles[i][step];
          loss += (2 * Math.max(level * error, (level - 1) * error)) / levels.length;
        });
      }
      const median = quantiles[levels.indexOf(0.5)];
      const error = meanDistance(times.length, (step) => at(origin + step) - median[step]);
      const ratio = error / meanDistance(origin - season, (t) => at(t + season) - at(t));
      if (Number.isFinite(ratio)) [ratios, scaled] = [ratios + ratio, scaled + 1];
      else skipped.add(id);
    }
  }
  return {
    weightedQuantileLoss: magnitude > 0 ? loss / magnitude : NaN,
    mase: ratios / scaled,
    coverage: covered / seen,
    skipped: [...skipped],
  };
}

/** Options of {@link backtest}. */
export interface BacktestOptions extends PredictOptions {
  /** How many horizons at the end of the panel to forecast, one after another; 1 unless set. */
  readonly windows?: number;
  /** For MASE; 1 unless set. */
  readonly season?: number;
}

/**
 * Forecasts each of the panel's last horizons from the steps before it, and scores them together.
 * It does not train: use a forecaster trained on `holdOut(panel, windows × horizon)`.
 */
export async function backtest(
  predictor: Predictor,
  panel: Panel,
  options: BacktestOptions = {},
): Promise<Scores & { readonly forecasts: readonly Forecast[] }> {
  checkOptions('backtest', options, ['windows', 'season', 'levels', 'paths']);
  const { windows = 1, season, ...predictOptions } = options;
  const forecasts: Forecast[] = [];
  for (let left = checkNumber('windows', windows, { whole: true, above: 0 }); left > 0; left--) {
    forecasts.push(
      await predictor.predict(holdOut(panel, left * predictor.horizon), predictOptions),
    );
  }
  return { ...scoreForecast(forecasts, panel, { season }), forecasts };
}
