import type { Counter } from './counts';
import type { RangeColumn } from './schema';

const [LEAST, MOST] = [-30, 50];
const SIDE = MOST - LEAST + 1;
/** Fixed bins that cover every number: a doubling each, on both sides of a bin for zero. */
export const OCTAVES = 2 * SIDE + 1;
/** In deviations of the noise: a count that noise alone hardly ever reaches. */
const SURE = 4.5;
const MARGIN = 1.4;

/** Where a column's values roughly lie, and about how many were seen there. */
export interface Span {
  readonly low: number;
  readonly high: number;
  readonly count: number;
}

export function octaveOf(value: number): number {
  const power = Math.min(MOST, Math.floor(Math.log2(Math.abs(value))));
  return power < LEAST ? SIDE : SIDE + Math.sign(value) * (power - LEAST + 1);
}

function edgesOf(octave: number): number[] {
  const size = Math.sign(octave - SIDE) * 2 ** (Math.abs(octave - SIDE) - 1 + LEAST);
  return [size / MARGIN, 2 * size * MARGIN];
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** The span of the octaves whose noisy counts stand out, if any does. */
export function spanOf(counts: readonly number[], deviation: number): Span | undefined {
  // Values that are spread over a few octaves may stand out only in their sum.
  const seen = counts.flatMap((_, first) =>
    [1, 2, 3].flatMap((length) => {
      const run = counts.slice(first, first + length);
      const standsOut = sum(run) > SURE * deviation * Math.sqrt(length);
      return standsOut ? first + run.indexOf(Math.max(...run)) : [];
    }),
  );
  if (seen.length === 0) return undefined;
  // A far bin must be sure, since it stretches the span; one next to a seen bin need not be.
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
  // Among many bins, some pass a low bar by noise alone.
  const bar = deviation * Math.sqrt(2 * Math.log(size)) * (size > 16 ? 1.2 : 0.6);
  const kept = bins.map((n) => (n > bar ? n : 0));
  const weights = sum(kept) > 0 ? kept : kept.map(() => 1);
  const mean = (of: (middle: number) => number): number =>
    sum(weights.map((weight, i) => weight * of(low + (i + 0.5) * width))) / sum(weights);
  const center = mean((middle) => middle);
  const scale = Math.sqrt(mean((middle) => (middle - center) ** 2) + width ** 2 / 12);
  const short = (value: number): number => Number(value.toPrecision(6));
  return { min: short(low), max: short(high), center: short(center), scale: short(scale) };
}
