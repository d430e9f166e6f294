import { checkNumber } from '@privgrad/core';
import { entryOf } from './matrix';
import { bandsOf, isToeplitz, type Strategy } from './strategy';
import { dot, firstColumn, sumOfColumns } from './toeplitz';
import { sharedNodes, treeLevels, treePatternNorm, treeSeparationBound } from './tree';

/** The sets of steps in which one unit can take part. */
export type Participation =
  | { readonly kind: 'once' }
  /** Steps i, i + `stepsPerEpoch`, … for some i: the same order in every epoch. */
  | { readonly kind: 'fixed-epochs'; readonly stepsPerEpoch: number }
  /** At most `times` steps, any two of them at least `separation` apart. */
  | { readonly kind: 'min-separation'; readonly separation: number; readonly times?: number };

/** An upper bound on the L2 norm of C·U, where U has rows of norm 1 in the steps of one unit. */
export interface Sensitivity {
  readonly value: number;
  /** Whether some unit is known to attain it. */
  readonly exact: boolean;
}

/** Roughly the most operations that a search over patterns may take. */
const SEARCH_WORK = 3e7;

/** Entries of X = CᵀC for the first `steps` steps. They vanish `bands` or more off the diagonal. */
interface Gram {
  readonly steps: number;
  readonly bands: number;
  readonly nonNegative: boolean;
  at(i: number, j: number): number;
}

/** Whether any entry of C is below zero. */
export function hasNegativeEntries(strategy: Strategy): boolean {
  if (isToeplitz(strategy)) return firstColumn(strategy).some((value) => value < 0);
  return strategy.family === 'matrix' && strategy.rows.some((row) => row.some((x) => x < 0));
}

function gramOf(strategy: Strategy, steps: number): Gram {
  const bands = Math.min(steps, bandsOf(strategy));
  const nonNegative = !hasNegativeEntries(strategy);
  if (strategy.family === 'tree') {
    return { steps, bands, nonNegative, at: (i, j) => sharedNodes(steps, i, j) };
  }
  const first = isToeplitz(strategy) ? firstColumn(strategy, steps) : undefined;
  const columns: Float64Array[] = [];
  const column = (j: number): Float64Array => {
    const length = Math.min(bands, steps - j);
    if (strategy.family !== 'matrix') return first!.subarray(0, length);
    return (columns[j] ??= new Float64Array(length).map((_, k) =>
      entryOf(strategy.rows, j + k, j),
    ));
  };
  const at = (i: number, j: number): number =>
    dot(column(Math.min(i, j)).subarray(Math.abs(i - j)), column(Math.max(i, j)));
  return { steps, bands, nonNegative, at };
}

/** Σ|X[i][j]| over a pattern bounds ‖CU‖², and equals its maximum if those entries are ≥ 0. */
function fixedEpochs({ steps, bands, at }: Gram, gap: number): number {
  let worst = 0;
  for (let first = 0; first < Math.min(gap, steps); first++) {
    let total = 0;
    for (let i = first; i < steps; i += gap) {
      total += at(i, i);
      for (let j = i + gap; j < Math.min(steps, i + bands); j += gap) {
        total += 2 * Math.abs(at(i, j));
      }
    }
    worst = Math.max(worst, total);
  }
  return worst;
}

/** The largest sum of at most `times` of the values, any two at least `gap` apart. */
function bestSeparated(values: Float64Array, gap: number, times: number): number {
  const unlimited = times * gap >= values.length;
  let previous = new Float64Array(values.length + gap);
  for (let round = 0; round < (unlimited ? 1 : times); round++) {
    const best = unlimited ? previous : new Float64Array(previous.length);
    for (let i = values.length - 1; i >= 0; i--) {
      best[i] = Math.max(best[i + 1], values[i] + previous[i + gap]);
    }
    previous = best;
  }
  return previous[0];
}

/** Lets every row choose its own pattern, which can only raise the sum. */
function rowWiseBound({ steps, bands, at }: Gram, gap: number, times: number): number {
  const rows = new Float64Array(steps).map((_, i) => {
    if (bands <= gap) return at(i, i);
    const from = Math.max(0, i - bands + 1);
    const others = new Float64Array(Math.min(steps, i + bands) - from).map((_, k) =>
      Math.abs(from + k - i) < gap ? 0 : Math.abs(at(i, from + k)),
    );
    return at(i, i) + bestSeparated(others, gap, times - 1);
  });
  return bestSeparated(rows, gap, times);
}

function everyPattern({ steps, at }: Gram, gap: number, times: number): number {
  const chosen: number[] = [];
  const extend = (from: number, total: number): number => {
    let worst = total;
    for (let i = from; i < steps && chosen.length < times; i++) {
      const added = chosen.reduce((sum, j) => sum + 2 * Math.abs(at(i, j)), at(i, i));
      chosen.push(i);
      worst = Math.max(worst, extend(i + gap, total + added));
      chosen.pop();
    }
    return worst;
  };
  return extend(0, 0);
}

function countPatterns(steps: number, gap: number, times: number): number {
  let total = 0;
  for (let size = 1; size <= times && total < SEARCH_WORK; size++) {
    let ways = 1;
    for (let i = 0; i < size; i++) ways *= (steps - (size - 1) * (gap - 1) - i) / (i + 1);
    total += ways;
  }
  return total;
}

function root(squared: number, exact: boolean): Sensitivity {
  return { value: Math.sqrt(squared), exact };
}

function ofFixedEpochs(strategy: Strategy, steps: number, gap: number): Sensitivity {
  if (strategy.family === 'tree') {
    if (gap >= steps) return root(treeLevels(steps), true);
    let worst = 0;
    for (let i = 0; i < gap; i++) worst = Math.max(worst, treePatternNorm(steps, i, gap));
    return root(worst, true);
  }
  const gram = gramOf(strategy, steps);
  const exact = gram.nonNegative || gram.bands <= gap;
  const work = steps * gram.bands * Math.ceil(gram.bands / gap);
  if (isToeplitz(strategy) && (exact || work > SEARCH_WORK)) {
    // In |C|, every other pattern's column sum is a shifted and shortened copy of this one.
    const sum = sumOfColumns(firstColumn(strategy, steps).map(Math.abs), gap);
    return root(dot(sum, sum), exact);
  }
  return root(fixedEpochs(gram, gap), exact);
}

function ofSeparation(strategy: Strategy, steps: number, gap: number, times: number): Sensitivity {
  const gram = gramOf(strategy, steps);
  const searchable = countPatterns(steps, gap, times) * times * (gram.bands + 100) < SEARCH_WORK;
  if (isToeplitz(strategy)) {
    // The earliest, closest pattern is the worst only if the coefficients are non-negative and
    // never rise. Their least such majorant gives a bound in every case.
    const column = firstColumn(strategy, steps);
    const envelope = column.map(Math.abs);
    if (gram.bands > gap) {
      for (let t = steps - 2; t >= 0; t--) envelope[t] = Math.max(envelope[t], envelope[t + 1]);
    }
    const exact = gram.bands <= gap || envelope.every((value, t) => value === column[t]);
    const sum = sumOfColumns(envelope, gap, times);
    if (exact) return root(dot(sum, sum), true);
    if (!searchable) {
      const affordable = steps * gram.bands ** 2 < SEARCH_WORK;
      const byRows = affordable ? rowWiseBound(gram, gap, times) : Infinity;
      return root(Math.min(dot(sum, sum), byRows), false);
    }
  }
  if (gram.bands <= gap) return root(rowWiseBound(gram, gap, times), true);
  if (searchable) return root(everyPattern(gram, gap, times), gram.nonNegative);
  if (strategy.family === 'tree') return root(treeSeparationBound(steps, gap, times), false);
  return root(rowWiseBound(gram, gap, times), false);
}

/** The least gap between a unit's steps, and how many steps it can have. */
export function patternOf(
  participation: Participation,
  steps: number,
): { gap: number; times: number } {
  const whole = { whole: true, atLeast: 1 };
  switch (participation.kind) {
    case 'once':
      return { gap: steps, times: 1 };
    case 'fixed-epochs': {
      const gap = checkNumber('stepsPerEpoch', participation.stepsPerEpoch, whole);
      return { gap: Math.min(gap, steps), times: Math.ceil(steps / gap) };
    }
    case 'min-separation': {
      const gap = checkNumber('separation', participation.separation, whole);
      const times = checkNumber('times', participation.times ?? steps, whole);
      return { gap: Math.min(gap, steps), times: Math.min(times, Math.ceil(steps / gap)) };
    }
    default:
      throw new RangeError('participation.kind must be once, fixed-epochs or min-separation.');
  }
}

/**
 * The sensitivity of the first `steps` steps of a checked strategy.
 *
 * Guarantee: under zero-out adjacency, if a unit adds a vector of norm at most 1 to each step of
 * one allowed pattern, in any directions, CG moves by at most `value` in L2 norm.
 */
export function sensitivityOf(
  strategy: Strategy,
  participation: Participation = { kind: 'once' },
  steps = strategy.steps,
): Sensitivity {
  const { gap, times } = patternOf(participation, steps);
  if (times === 1) return ofFixedEpochs(strategy, steps, steps);
  return participation.kind === 'min-separation'
    ? ofSeparation(strategy, steps, gap, times)
    : ofFixedEpochs(strategy, steps, gap);
}
