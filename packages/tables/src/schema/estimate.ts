import { type Conventions, categoryOf, fold, isMissing, numberOf, timeOf } from '../read/cells';
import type { Counter, Histogram, Place } from './counts';
import { OCTAVES, type Span, octaveOf, refineRange, spanOf } from './ranges';
import type { Table } from '../read/table';
import { type CategoryColumn, type Column, DAY, SCHEMA_FORMAT, type Schema, keyOf } from './schema';

export type Task = 'classification' | 'regression';

/** The noisy counts showed no target, or no feature. */
export class TooFewRows extends Error {}

/** How the counts' budget is shared. A little is left over, for the rounding of the sum. */
const SHARES = { classes: 0.14, spellings: 0.1, survey: 0.459, ranges: 0.3 };
/** A feature can be done without, so the target's survey is worth this many of theirs. */
const TARGET_WEIGHT = 3;
const MOST_CATEGORIES = 200;
/** A numeric target is taken for classes if this few whole numbers fill this much of it. */
const [FEW_CLASSES, MOST_ROWS] = [10, 0.8];

type Finding =
  CategoryColumn | { readonly name: string; readonly kind: 'number' | 'date'; readonly span: Span };

const total = (keys: Histogram['keys']): number => keys.reduce((sum, [, n]) => sum + n, 0);

/** The cell as the schema's ranges count it, or NaN. */
export function valueOf(cell: string, kind: 'number' | 'date', conventions: Conventions): number {
  return kind === 'number' ? numberOf(cell, conventions) : timeOf(cell, conventions) / DAY;
}

function placeOf(cell: string, conventions: Conventions): Place {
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

/** A column is of the kind that most of its cells are, by the noisy counts. */
function findingOf(name: string, { bins, keys, deviation }: Histogram): Finding | undefined {
  const number = spanOf(bins.slice(0, OCTAVES), deviation);
  const date = spanOf(bins.slice(OCTAVES), deviation);
  const most = Math.max(number?.count ?? 0, date?.count ?? 0, total(keys));
  if (most === 0) return undefined;
  if (number?.count === most) return { name, kind: 'number', span: number };
  if (date?.count === most) return { name, kind: 'date', span: date };
  return { name, kind: 'category', categories: commonest(keys) };
}

function targetOf(
  name: string,
  cells: readonly string[],
  found: Finding | undefined,
  { counter, conventions, task }: { counter: Counter; conventions: Conventions; task?: Task },
): Finding | undefined {
  const numeric = found?.kind === 'number' ? found : undefined;
  if (task === 'regression') return numeric;
  const { keys } = counter(
    cells.map((cell) => categoryOf(cell, conventions)),
    0,
    SHARES.classes,
  );
  const classes = commonest(keys);
  const areCodes =
    classes.length <= FEW_CLASSES && classes.every((key) => Number.isInteger(Number(key)));
  const areText = classes.some((key) => Number.isNaN(Number(key)));
  if (!task && numeric && !areText) {
    if (!areCodes || total(keys) < MOST_ROWS * numeric.span.count) return numeric;
  }
  if (classes.length < 2) return undefined;
  // Predictions should read "Yes" if the file does, but a spelling may be as rare as a category.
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
  const findings = names.map((name, column) => {
    const places = cellsOf(column).map((cell) => placeOf(cell, conventions));
    const weight = (column === 0 ? TARGET_WEIGHT : 1) / (names.length - 1 + TARGET_WEIGHT);
    const histogram = counter(places, 2 * OCTAVES, SHARES.survey * weight);
    deviation = histogram.deviation;
    return findingOf(name, histogram);
  });
  findings[0] = targetOf(names[0], cellsOf(0), findings[0], { counter, conventions, task });

  const ranges = findings.filter((found) => found && found.kind !== 'category').length;
  const [target, ...others] = findings.map((found, column): Column | undefined => {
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
