import { type Conventions, categoryOf, fold, isMissing, numberOf, timeOf } from '../read/cells';
import type { Counter, Histogram, Bucket } from './counts';
import { OCTAVES, type Span, octaveOf, refineRange, spanOf } from './ranges';
import type { Table } from '../read/table';
import { type CategoryColumn, type Column, DAY, SCHEMA_FORMAT, type Schema, keyOf } from './schema';

export type Task = 'classification' | 'regression';

/** The noisy counts showed no target, or no feature. */
export class TooFewRows extends Error {}

/**
 * The shares of the estimate's budget: the target's classes, their spellings, a first histogram of
 * each column, and a finer one of each numeric column. They add up to 0.999, so that rounding cannot
 * take their sum past 1.
 */
const SHARES = { classes: 0.14, spellings: 0.1, firstPass: 0.459, ranges: 0.3 };
/** Training needs the target but can lack a feature, so the target gets this many features' shares. */
const TARGET_WEIGHT = 3;
const MOST_CATEGORIES = 200;
/** A numeric target is read as classes if at most 10 whole numbers make up 80% of its rows. */
const MAX_NUMBERED_CLASSES = 10;
const MIN_CLASS_COVERAGE = 0.8;

/** What the first histogram of a column shows: its categories, or its rough range. */
type RoughColumn =
  CategoryColumn | { readonly name: string; readonly kind: 'number' | 'date'; readonly span: Span };

const total = (keys: Histogram['keys']): number => keys.reduce((sum, [, n]) => sum + n, 0);

/** A cell's number, or its date in days from 1970; NaN if it is not of that kind. */
export function valueOf(cell: string, kind: 'number' | 'date', conventions: Conventions): number {
  return kind === 'number' ? numberOf(cell, conventions) : timeOf(cell, conventions) / DAY;
}

/** Numbers and dates each have a set of fixed bins. Any other text is counted under itself. */
function bucketOf(cell: string, conventions: Conventions): Bucket {
  if (isMissing(cell)) return undefined;
  const number = valueOf(cell, 'number', conventions);
  if (!Number.isNaN(number)) return octaveOf(number);
  const day = valueOf(cell, 'date', conventions);
  return Number.isNaN(day) ? fold(cell) : OCTAVES + octaveOf(day);
}

function commonest(keys: Histogram['keys']): string[] {
  const ranked = [...keys].sort((a, b) => b[1] - a[1]).slice(0, MOST_CATEGORIES);
  return ranked.map(([key]) => key).sort();
}

/** Takes a column for numbers, dates or categories, whichever has the largest noisy count. */
function roughColumnOf(
  name: string,
  { bins, keys, deviation }: Histogram,
): RoughColumn | undefined {
  const number = spanOf(bins.slice(0, OCTAVES), deviation);
  const date = spanOf(bins.slice(OCTAVES), deviation);
  const most = Math.max(number?.count ?? 0, date?.count ?? 0, total(keys));
  if (most === 0) return undefined;
  if (number?.count === most) return { name, kind: 'number', span: number };
  if (date?.count === most) return { name, kind: 'date', span: date };
  return { name, kind: 'category', categories: commonest(keys) };
}

/** Chooses between classification and regression, from one more noisy histogram of the target. */
function targetOf(
  name: string,
  cells: readonly string[],
  found: RoughColumn | undefined,
  { counter, conventions, task }: { counter: Counter; conventions: Conventions; task?: Task },
): RoughColumn | undefined {
  const numeric = found?.kind === 'number' ? found : undefined;
  if (task === 'regression') return numeric;
  const { keys } = counter(
    cells.map((cell) => categoryOf(cell, conventions)),
    0,
    SHARES.classes,
  );
  const classes = commonest(keys);
  const areCodes =
    classes.length <= MAX_NUMBERED_CLASSES && classes.every((key) => Number.isInteger(Number(key)));
  const areText = classes.some((key) => Number.isNaN(Number(key)));
  if (!task && numeric && !areText) {
    if (!areCodes || total(keys) < MIN_CLASS_COVERAGE * numeric.span.count) return numeric;
  }
  if (classes.length < 2) return undefined;
  // Predictions should be spelt as in the file ("Yes", not "yes"). A rare spelling could identify a
  // row, so spellings go through the noisy threshold too.
  const spellings = [...counter(cells, 0, SHARES.spellings).keys].sort((a, b) => b[1] - a[1]);
  const categories = classes.map((key) => spellings.find(([s]) => keyOf(s) === key)?.[0] ?? key);
  return { name, kind: 'category', categories };
}

/**
 * Estimates the schema of a table whose first column is the target. Columns in which nothing stands
 * out from the noise are left out.
 *
 * Guarantee: the result, and whether this throws, depend on the rows only through `counter`.
 */
export function estimateSchema(table: Table, counter: Counter, task?: Task): Schema {
  const { names, conventions } = table;
  const rows = table.rows.filter(([target]) => !isMissing(target));
  const cellsOf = (column: number): string[] => rows.map((row) => row[column]);
  let deviation = 0;
  const rough = names.map((name, column) => {
    const buckets = cellsOf(column).map((cell) => bucketOf(cell, conventions));
    const weight = (column === 0 ? TARGET_WEIGHT : 1) / (names.length - 1 + TARGET_WEIGHT);
    const histogram = counter(buckets, 2 * OCTAVES, SHARES.firstPass * weight);
    deviation = histogram.deviation;
    return roughColumnOf(name, histogram);
  });
  rough[0] = targetOf(names[0], cellsOf(0), rough[0], { counter, conventions, task });

  const ranges = rough.filter((found) => found && found.kind !== 'category').length;
  const [target, ...others] = rough.map((found, column): Column | undefined => {
    if (!found || found.kind === 'category') return found;
    const { name, kind, span } = found;
    const values = cellsOf(column).map((cell) => valueOf(cell, kind, conventions));
    const share = SHARES.ranges / ranges;
    return { name, kind, ...refineRange(values, span, { counter, share, deviation }) };
  });
  const features = others.flatMap((column) => column ?? []);
  if (!target || features.length === 0) {
    const lacking = task === 'regression' ? 'a range' : 'two classes, or a range,';
    const wanted = target ? 'any feature' : `${lacking} of "${names[0]}"`;
    throw new TooFewRows(`Too few rows agree to find ${wanted} privately.`);
  }
  return { ...SCHEMA_FORMAT, estimated: true, target, features };
}
