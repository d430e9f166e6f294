import type { View } from './directions';
import { type Participation, countsOf } from './participation';
import { type Matrix, best, dot, inverse, mean, range } from './statistics';

/** Scores a run's releases along one direction. A high score says that the unit was there. */
type Score = (releases: readonly number[]) => number;

/** A unit, and ways to guess from the releases whether it was in the data. */
export interface Attack {
  readonly row: number;
  /** The sign of the unit's gradient at each step. */
  readonly signs: readonly number[];
  readonly scores: readonly Score[];
}

/** A row that might be attacked. */
interface Candidate {
  readonly row: number;
  /** Its steps, by pilot run. A run in which it took no part has no entry. */
  readonly runs: readonly (readonly number[])[];
}

/** The most rows that are compared, to find the one that shows most. */
const MOST_ROWS = 256;

/** The noise's covariance between steps. With few samples it is drawn towards its diagonal. */
function covarianceOf(pilot: readonly View[]): Matrix {
  const series = pilot.flatMap(({ noise }) => noise);
  const steps = range(series[0].length).map((step) => series.map((values) => values[step]));
  const kept = Math.max(0, 1 - steps.length / series.length);
  return steps.map((a, s) =>
    steps.map((b, t) => {
      const moment = dot(a, b) / series.length;
      return s === t ? Math.max(moment, 1e-8) : kept * moment;
    }),
  );
}

/** The log-likelihood ratio for Gaussian noise, if the unit's shifts are one of these lists. */
function mixtureScore(shifts: readonly (readonly number[])[], precision: Matrix): Score {
  const distinct = new Map<string, { shift: readonly number[]; count: number }>();
  for (const shift of shifts) {
    distinct.set(String(shift), { shift, count: 1 + (distinct.get(String(shift))?.count ?? 0) });
  }
  const terms = [...distinct.values()].map(({ shift, count }) => {
    const slope = precision.map((row) => dot(row, shift));
    return { slope, offset: Math.log(count / shifts.length) - dot(slope, shift) / 2 };
  });
  return (releases) => {
    // The sum of the exponentials is kept relative to the largest, which could overflow.
    let [top, sum] = [-Infinity, 0];
    for (const { slope, offset } of terms) {
      const value = dot(slope, releases) + offset;
      sum = value > top ? 1 + sum * Math.exp(top - value) : sum + Math.exp(value - top);
      top = Math.max(top, value);
    }
    return top + Math.log(sum);
  };
}

/** The same if the steps are independent, which needs far fewer lists in a long run. */
function stepwiseScore(shifts: readonly (readonly number[])[], covariance: Matrix): Score {
  const scores = covariance.map((row, step) =>
    mixtureScore(
      shifts.map((shift) => [shift[step]]),
      [[1 / row[step]]],
    ),
  );
  return (releases) => scores.reduce((sum, score, step) => sum + score([releases[step]]), 0);
}

/** The rows that took part most often in the pilot runs. */
export function candidatesIn(draws: readonly Participation[]): Candidate[] {
  const stepsOf = new Map<number, number[][]>();
  draws.forEach((batches, run) =>
    batches.forEach((rows, step) => {
      for (const row of rows) {
        if (!stepsOf.has(row)) stepsOf.set(row, []);
        (stepsOf.get(row)![run] ??= []).push(step);
      }
    }),
  );
  return [...stepsOf]
    .map(([row, runs]) => ({ row, runs, uses: runs.reduce((n, steps) => n + steps.length, 0) }))
    .sort((a, b) => b.uses - a.uses)
    .slice(0, MOST_ROWS);
}

/**
 * Fits an attack to pilot runs: the row, and the signs of its gradient, that stand out most from
 * the noise. Any attack gives a valid test on fresh runs; a poor fit only loses power.
 */
export function fitAttack(
  pilot: readonly View[],
  draws: readonly Participation[],
  candidates: readonly Candidate[],
): Attack {
  const covariance = covarianceOf(pilot);
  const precision = inverse(covariance);
  const signs: number[] = [];
  for (const row of precision) signs.push(dot(row, signs) < 0 ? -1 : 1);
  const sizes = signs.map((sign, step) => sign * mean(pilot.map(({ shift }) => shift[step])));

  const exposure = ({ runs }: Candidate): number =>
    runs.reduce((square, steps) => {
      for (const s of steps) for (const t of steps) square += sizes[s] * precision[s][t] * sizes[t];
      return square;
    }, 0);
  const row = best(candidates, exposure)?.row ?? 0;
  const shifts = draws.map((run) => countsOf(run, row).map((count, step) => count * sizes[step]));
  return {
    row,
    signs,
    scores: [mixtureScore(shifts, precision), stepwiseScore(shifts, covariance)],
  };
}
