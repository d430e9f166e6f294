// Splits text into rows of cells.
import Papa from 'papaparse';
import { tidy } from './cells';
import type { ReadOptions } from './options';
import { findStart, isBlank, split, widthOf } from './start';

/** A file's rows, from the start of its table on. */
export interface Records {
  /** The rows that are not empty. */
  readonly rows: string[][];
  /** The line on which each begins. */
  readonly lines: number[];
  /** The rows with nothing in them: their lines, and how many cells they have. */
  readonly empty: { line: number; cells: number }[];
  readonly delimiter: string;
  /** A line above the first row that may be part of the table and not a title. */
  readonly rival?: {
    readonly line: number;
    /** That line and some below it. */
    readonly rows: string[][];
    /** Whether an empty line lies directly above the first row. */
    readonly setApart: boolean;
  };
}

const MAX_ROWS = 1_000_000;
const MAX_CELLS = 20_000_000;
const MAX_LINE = 2 ** 22;
const TITLE_LINES = 50;

function count(text: string, character: string, limit: number): number {
  let found = 0;
  for (let at = -1; found <= limit && (at = text.indexOf(character, at + 1)) >= 0;) found++;
  return found;
}

function topLines(text: string, skip: number): string[] {
  const lines = text.split('\n', skip + TITLE_LINES);
  if (lines.some(({ length }) => length > MAX_LINE)) {
    throw new Error('a line is longer than 4 MiB, the limit. Is it a table?');
  }
  return lines;
}

/**
 * Whether the lines of one record would each be a row of `width` cells. A stray quotation mark in
 * the first may then have swallowed the others, so that one row changes how others are read.
 */
function holdsRows(record: string, delimiter: string, width: number): boolean {
  const [first, ...others] = record.split('\n').filter((line) => !isBlank(line));
  const isRow = (line: string): boolean => line.split(delimiter).length >= width;
  return others.length > 0 && isRow(first) && others.every(isRow);
}

/** Splits text into tidy cells. `names` are columns that the header is known to have. */
export function parseRecords(
  text: string,
  names: readonly string[],
  options: ReadOptions,
): Records {
  const top = topLines(text, options.skip ?? 0);
  const { line: start, delimiter, rival } = findStart(top, names, options);
  const most = MAX_ROWS + TITLE_LINES;
  if (count(text, '\n', most) > most || count(text, delimiter, MAX_CELLS) > MAX_CELLS) {
    throw new Error(
      'it has more than 1,000,000 lines or 20,000,000 cells, the limits for a table. Leave out ' +
        'columns, or train from a row file with the library.',
    );
  }
  let body = text.slice(top.slice(0, start).reduce((sum, { length }) => sum + length + 1, 0));
  // A space after the delimiter would otherwise make the quotation marks part of the cell.
  if (!options.noQuotes) body = body.replaceAll(`${delimiter} "`, `${delimiter}"`);
  const records: Records = { rows: [], lines: [], empty: [], delimiter };
  let [line, offset] = [start + 1, 0];
  Papa.parse<string[]>(body.replace(/\n$/, ''), {
    delimiter,
    newline: '\n',
    fastMode: options.noQuotes || undefined,
    step({ data, errors, meta }) {
      if (errors.length > 0) {
        throw new Error(
          `line ${line} has a quotation mark that is not closed at the end of its cell. Correct ` +
            'it or, if the marks are part of the text, give --no-quotes.',
        );
      }
      const cells = data.map(tidy);
      const breaks = data.reduce((sum, cell) => sum + count(cell, '\n', Infinity), 0);
      if (breaks > 0 && !options.multiline) {
        const record = body.slice(offset, meta.cursor);
        // With no header, only its own first line tells how wide the first row is.
        const model = options.noHeader ? record.split('\n')[0].split(delimiter) : cells;
        const width = options.columns?.length ?? widthOf(records.rows[0] ?? model);
        if (holdsRows(record, delimiter, Math.min(cells.length, width))) {
          throw new Error(
            `a quoted cell runs from line ${line} to line ${line + breaks}, and each of those ` +
              'looks like a row of its own. If the quotation marks are part of the text, give ' +
              '--no-quotes. If it is one cell, give --multiline.',
          );
        }
      }
      if (cells.some(Boolean)) {
        records.rows.push(cells);
        records.lines.push(line);
      } else records.empty.push({ line, cells: cells.length });
      [line, offset] = [line + breaks + 1, meta.cursor];
    },
  });
  if (records.rows.length === 0) throw new Error('it is empty.');
  if (rival === undefined) return records;
  const rows = top.slice(rival).map((above) => split(above, delimiter));
  return { ...records, rival: { line: rival + 1, rows, setApart: isBlank(top[start - 1]) } };
}
