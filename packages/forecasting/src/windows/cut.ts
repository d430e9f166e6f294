import type { Series } from '../panel/panel';
import { type WindowSpec, historyOf, knownWidth } from './spec';

/** The steps of one window, history first. Nothing else of its series goes any further. */
export interface Window {
  /** Step by step, one for each channel. Gaps, and steps outside the series, are NaN. */
  readonly values: Float64Array;
  /** Step by step, the covariates and then the sine and cosine of each cycle. */
  readonly known: Float32Array;
}

/** Copies out the window whose target begins at step `origin`. */
export function cutWindow(
  spec: WindowSpec,
  series: Series,
  interval: number,
  origin: number,
): Window {
  const { channels, covariates, cycles, horizon } = spec;
  const first = origin - historyOf(spec);
  const [from, to, width] = [Math.max(0, first), origin + horizon, knownWidth(spec)];
  const values = new Float64Array((to - first) * channels).fill(NaN);
  values.set(series.values.subarray(from * channels, to * channels), (from - first) * channels);
  const known = new Float32Array((to - first) * width);
  // Lags bring no features with them, so steps before the model's context need none.
  for (let t = origin - spec.contextLength; width > 0 && t < to; t++) {
    const at = (t - first) * width;
    for (let k = 0; t >= 0 && k < covariates; k++) {
      known[at + k] = series.covariates[t * covariates + k];
    }
    cycles.forEach((period, k) => {
      const angle = (2 * Math.PI * ((series.start / interval + t) % period)) / period;
      known[at + covariates + 2 * k] = Math.sin(angle);
      known[at + covariates + 2 * k + 1] = Math.cos(angle);
    });
  }
  return { values, known };
}
