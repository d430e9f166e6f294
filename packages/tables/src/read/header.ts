// Settles which row names the columns. Column names are published, so they come from the flags or
// from a line that is credibly a header, and a line in doubt is refused.
import { foldName, isDate, isNumber, isValue, tidy } from './cells';
import { isClear, isCredible, repeatsHeader, weighHeader } from './header-evidence';
import { type ReadOptions, isHeaderSettled } from './options';
import type { Records } from './records';
import { widthOf } from './start';

type Row = readonly string[];

/** A header and the rows under it. */
export interface Sheet extends Records {
  readonly header: Row;
  /** The line of the header, if the file has one. */
  readonly headerLine?: number;
}

const NAME_THE_COLUMNS = 'If the file has no header, name its columns with --columns A,B,….';

/** The flags that make `line` the first, and say what it is. */
export const flagsFor = (line: number, flag: '--header' | '--no-header'): string =>
  line > 1 ? `--skip ${line - 1} ${flag}` : flag;

/** The refusal of a header that may be a row of data. It quotes no cell. */
export function headerInDoubt(line: number): Error {
  return new Error(
    `line ${line} looks like a row of data, not a header, and column names are published. Check ` +
      `that the flags name columns, not values, and that --skip is right. ${NAME_THE_COLUMNS} ` +
      `If line ${line} is the header, give ${flagsFor(line, '--header')}.`,
  );
}

/** Says what the columns are called, but only if `rows` clearly begin with a header. */
function describeColumns(rows: readonly Row[], certain: boolean): string {
  const [header] = rows;
  if (!certain && !isClear(weighHeader(rows))) {
    return `Check the name, or give --delimiter or --skip. ${NAME_THE_COLUMNS}`;
  }
  const shown = header.slice(0, 20).map((cell) => `"${cell.slice(0, 40)}"`);
  return `Its columns are ${shown.join(', ')}${header.length > 20 ? ', …' : ''}.`;
}

export function columnIndex({ header, headerLine, rows }: Sheet, name: string): number {
  const wanted = foldName(name);
  const found = header.flatMap((cell, i) => (foldName(cell) === wanted ? i : []));
  if (found.length === 1) return found[0];
  if (found.length > 1) throw new Error(`two columns are called "${name}". Rename one.`);
  const columns = describeColumns([header, ...rows], headerLine === undefined);
  throw new Error(`it has no column "${name}". ${columns}`);
}

const withFirstAsHeader = (records: Records): Sheet => ({
  ...records,
  header: records.rows[0],
  headerLine: records.lines[0],
  rows: records.rows.slice(1),
  lines: records.lines.slice(1),
});

function withColumns(records: Records, columns: Row, options: ReadOptions): Sheet {
  const header = columns.map(tidy);
  const [first] = records.rows;
  const [given, found] = [header, first].map((row) => row.map(foldName));
  const restates = repeatsHeader(given, found) && !header.every(isValue);
  if (options.header || restates) {
    const sheet = withFirstAsHeader(records);
    // Repeats of the file's own header are spelled as `header`, so that `bodyOf` drops them.
    const copies = sheet.rows.map((row) => (repeatsHeader(first, row) ? header.slice() : row));
    return { ...sheet, rows: copies, header, headerLine: undefined };
  }
  const shared = given.filter((name) => !isValue(name) && found.includes(name)).length;
  if (!options.noHeader && (2 * shared > given.length || isClear(weighHeader(records.rows)))) {
    throw new Error(
      `line ${records.lines[0]} looks like a header, but differs from --columns. Leave out ` +
        '--columns, add --header to replace its names, or add --no-header if it is data.',
    );
  }
  return { ...records, header };
}

/** Parts the header from the rows as the flags say. Without a flag, it is the first row. */
export function sheetOf(records: Records, options: ReadOptions): Sheet {
  const { header, noHeader, columns } = options;
  if (header && noHeader) throw new Error('--header and --no-header contradict. Give one.');
  if (columns) return withColumns(records, columns, options);
  if (!noHeader) return withFirstAsHeader(records);
  // The widest row would let one row add a column; `bodyOf` refuses a row that does not fit.
  return { ...records, header: records.rows[0].map((_, i) => String(i + 1)) };
}

/**
 * Refuses a header that was found by `names` below a line that is as wide as the table. A value
 * that was given in place of its column's name looks just like that.
 */
export function checkLinesAbove(sheet: Sheet, names: Row, strict: boolean): void {
  const { header, headerLine, rows, rival } = sheet;
  if (!rival || headerLine === undefined) return;
  const isOneNote =
    rival.line === headerLine - 1 && rival.rows[0].some((c) => isNumber(c) || isDate(c));
  if ((rival.setApart || isOneNote || !strict) && isClear(weighHeader([header, ...rows]))) return;
  const above = rival.rows[0].map(foldName);
  const lacking = names.find((name) => !above.includes(foldName(name)));
  throw new Error(
    `its table seems to start on line ${rival.line}, which has no column "${lacking}". ` +
      `${describeColumns(rival.rows, false)} Give the name of a column, not one of its values. ` +
      `If the header is further down, pass over the lines above it with --skip N.`,
  );
}

/** Refuses a header that may be a row of data, unless a flag has settled it. */
export function checkHeader(
  { header, headerLine, rows }: Sheet,
  options: ReadOptions,
  asked?: readonly number[],
): void {
  if (isHeaderSettled(options) || headerLine === undefined) return;
  if (!isCredible(weighHeader([header, ...rows], asked))) throw headerInDoubt(headerLine);
}

/** The rows without repeats of the header. A row of another width may have slipped, and is refused. */
export function bodyOf(sheet: Sheet, { columns, noHeader }: ReadOptions): Sheet {
  const { header, headerLine, rows, lines } = sheet;
  const width = columns?.length ?? widthOf(header);
  rows.forEach((row, i) => {
    const fits = noHeader && !columns ? row.length === width : widthOf(row) <= width;
    if (row.length >= width && fits) return;
    const source = columns ? '--columns names' : `line ${headerLine ?? lines[0]} has`;
    throw new Error(
      `line ${lines[i]} has ${row.length} cell(s), but ${source} ${width}. Correct or remove the ` +
        'line, quote cells that hold the delimiter, or give --delimiter or --skip.',
    );
  });
  // A row of values may equal a header of numbers by chance, and must be kept.
  const canRepeat = !header.every(isValue);
  const kept = rows.map((row) => !canRepeat || !repeatsHeader(header, row));
  if (!kept.includes(true)) throw new Error('it has no rows under its header.');
  return { ...sheet, rows: rows.filter((_, i) => kept[i]), lines: lines.filter((_, i) => kept[i]) };
}
