import type { Counter } from './counts';
import type { RangeColumn } from './schema';

const [MIN_EXPONENT, MAX_EXPONENT] = [-30, 50];
/** The bins for each sign, and so also the index of the bin for zero. */
const SIDE = MAX_EXPONENT - MIN_EXPONENT + 1;
/** The number of fixed bins: one for each power of 2 of each sign, and one for zero. */
export const OCTAVES = 2 * SIDE + 1;
/** A count that noise alone hardly ever reaches, in standard deviations of the noise. */
const SIGNIFICANT = 4.5;
/** The factor by which a span is widened at each end, for values too rare to have been seen. */
const MARGIN = 1.4;

/** Where a column's values roughly lie, and about how many were seen there. */
export interface Span {
  readonly low: number;
  readonly high: number;
  readonly count: number;
}

export function octaveOf(value: number): number {
  const power = Math.min(MAX_EXPONENT, Math.floor(Math.log2(Math.abs(value))));
  return power < MIN_EXPONENT ? SIDE : SIDE + Math.sign(value) * (power - MIN_EXPONENT + 1);
}

function edgesOf(octave: number): number[] {
  const size = Math.sign(octave - SIDE) * 2 ** (Math.abs(octave - SIDE) - 1 + MIN_EXPONENT);
  return [size / MARGIN, 2 * size * MARGIN];
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** The span of the octaves whose noisy counts stand out, if any does. */
export function spanOf(counts: readonly number[], deviation: number): Span | undefined {
  // Values that are spread over a few octaves may stand out only in their sum.
  const seen = counts.flatMap((_, first) =>
    [1, 2, 3].flatMap((length) => {
      const run = counts.slice(first, first + length);
      const standsOut = sum(run) > SIGNIFICANT * deviation * Math.sqrt(length);
      return standsOut ? first + run.indexOf(Math.max(...run)) : [];
    }),
  );
  if (seen.length === 0) return undefined;
  // A false bin far from the rest would stretch the span, so only the neighbours of significant bins
  // are admitted at a lower threshold.
  const near = counts.flatMap((n, i) =>
    n > 2 * deviation && seen.some((at) => Math.abs(at - i) <= 1) ? i : [],
  );
  const edges = near.flatMap(edgesOf);
  const [low, high] = [Math.min(...edges), Math.max(...edges)];
  return { low, high: high > low ? high : low + 1, count: sum(near.map((i) => counts[i])) };
}

/** Finds the centre and spread of values within their span, from one more noisy histogram. */
export function refineRange(
  values: readonly number[],
  { low, high, count }: Span,
  release: { readonly counter: Counter; readonly share: number; readonly deviation: number },
): Omit<RangeColumn, 'name' | 'kind'> {
  const size = Math.max(5, Math.min(256, Math.round(count / (6 * release.deviation))));
  const width = (high - low) / size;
  const binOf = (value: number): number | undefined =>
    Number.isNaN(value)
      ? undefined
      : Math.max(0, Math.min(size - 1, Math.floor((value - low) / width)));
  const { bins, deviation } = release.counter(values.map(binOf), size, release.share);
  // The threshold grows with the number of bins, since some of many would pass by noise alone.
  const threshold = deviation * Math.sqrt(2 * Math.log(size)) * (size > 16 ? 1.2 : 0.6);
  const kept = bins.map((n) => (n > threshold ? n : 0));
  const weights = sum(kept) > 0 ? kept : kept.map(() => 1);
  const mean = (of: (middle: number) => number): number =>
    sum(weights.map((weight, i) => weight * of(low + (i + 0.5) * width))) / sum(weights);
  const center = mean((middle) => middle);
  const scale = Math.sqrt(mean((middle) => (middle - center) ** 2) + width ** 2 / 12);
  const short = (value: number): number => Number(value.toPrecision(6));
  return { min: short(low), max: short(high), center: short(center), scale: short(scale) };
}
