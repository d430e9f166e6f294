// The lengths of series that lie on lines. A length is public and sets the noise, so a value that
// is left empty must not change it.
import { widthOf } from './start';

type Row = readonly string[];

/** This many empty cells at the end of a single line are taken for padding. */
const LONG_TAIL = 10;

const inDoubt = (line: number): Error =>
  new Error(
    `line ${line} ends in empty cells, which may be gaps or may pad a shorter series. Give ` +
      '--trailing gaps, or --trailing padding if it is public where each series ends.',
  );

/**
 * The empty cells that end every line, as where each line ends in a delimiter. Two lines must agree
 * on the number, so that no one series can change it without a refusal.
 */
function commonTail(
  tails: readonly number[],
  rows: readonly Row[],
  lines: readonly number[],
): number {
  const least = tails.reduce((a, b) => Math.min(a, b));
  const agreed = tails.filter((tail) => tail === least).length > 1;
  if (agreed && rows.some((row) => widthOf(row) > 0)) return least;
  const padded = tails.findIndex((tail) => tail > 0);
  if (padded >= 0) throw inDoubt(lines[padded]);
  return 0;
}

/**
 * The number of steps in each row of values. `labels` is the number of steps that the header names.
 *
 * Guarantee: unless `trailing` is `padding`, two accepted files that differ in the values of one
 * series have the same lengths.
 */
export function lineLengths(
  rows: readonly Row[],
  lines: readonly number[],
  { labels, trailing }: { labels?: number; trailing?: 'gaps' | 'padding' },
): number[] {
  if (trailing === 'padding') return rows.map(widthOf);
  const cells = rows.map(({ length }) => Math.min(length, labels ?? length));
  if (trailing === 'gaps') return cells;
  const allTails = rows.map((row, i) => cells[i] - widthOf(row));
  const common = labels === undefined ? commonTail(allTails, rows, lines) : 0;
  // Gaps in place of padding would waste the budget on a forecast from nothing.
  const tails = allTails.map((tail, i) => (widthOf(rows[i]) > 0 ? tail - common : 0));
  const padded = tails.flatMap((tail, i) => (tail > 1 ? i : []));
  if (padded.length > 1 || tails[padded[0]] >= LONG_TAIL) throw inDoubt(lines[padded[0]]);
  return cells.map((length) => length - common);
}
