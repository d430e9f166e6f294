import { type WindowSpec, historyOf } from './spec';

/** Step t of one channel of a window is measured as (value − centre[t mod its length]) / scale. */
export interface Scaler {
  readonly centre: readonly number[];
  /** What a gap at step t is filled with, in the same way. */
  readonly expected: readonly number[];
  readonly scale: number;
  /** Whether the history holds any value of this channel. */
  readonly observed: boolean;
}

/** A flat history must not blow its target up: the scale is at least this part of the magnitude. */
const LEAST_SCALE = 1e-3;
/** In the typical season, each season counts this much of the one after it. */
const SEASON_DECAY = 0.25;

/** The mean of those of `term(0)` … `term(count − 1)` that are numbers; NaN if none is. */
function meanOf(count: number, term: (t: number) => number): number {
  let [sum, seen] = [0, 0];
  for (let t = 0; t < count; t++) {
    const value = term(t);
    if (Number.isNaN(value)) continue;
    sum += value;
    seen++;
  }
  return sum / seen;
}

function typicalSeason(history: number, season: number, at: (t: number) => number): number[] {
  return Array.from({ length: season }, (_, phase) => {
    let [sum, weight] = [0, 0];
    for (let t = phase; t < history; t += season) {
      if (Number.isNaN(at(t))) continue;
      sum = SEASON_DECAY * sum + at(t);
      weight = SEASON_DECAY * weight + 1;
    }
    return sum / weight;
  });
}

/**
 * Fits a channel's scaling to the history of one window.
 *
 * Guarantee: it reads no other window and no statistic of the whole series. One of those would
 * carry a single value into every window, and void the amplification by sampling windows.
 */
export function fitScaler(spec: WindowSpec, values: Float64Array, channel: number): Scaler {
  const { channels, scaling, season } = spec;
  const history = historyOf(spec);
  const at = (t: number): number => values[t * channels + channel];
  const mean = meanOf(history, at);
  if (Number.isNaN(mean)) return { centre: [0], expected: [0], scale: 1, observed: false };
  if (scaling === 'none') return { centre: [0], expected: [mean], scale: 1, observed: true };

  const magnitude = meanOf(history, (t) => Math.abs(at(t)));
  const spread = (): number => Math.sqrt(meanOf(history, (t) => (at(t) - mean) ** 2));
  let [centre, scale] = [[mean], magnitude];
  if (scaling === 'standard') scale = spread();
  if (scaling === 'seasonal') {
    centre = typicalSeason(history, season, at).map((value) =>
      Number.isNaN(value) ? mean : value,
    );
    scale = meanOf(history - season, (t) => Math.abs(at(t + season) - at(t)));
    if (Number.isNaN(scale)) scale = spread();
  }
  scale = Math.max(scale, LEAST_SCALE * magnitude) || 1;
  return { centre, expected: centre, scale, observed: true };
}
