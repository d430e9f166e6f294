import type { Conventions } from './cells';
import { settleConventions } from './conventions';
import { decode, readBytes } from './decode';
import { reading } from './file';
import { bodyOf, checkHeader, checkLinesAbove, columnIndex, sheetOf } from './header';
import type { ReadOptions } from './options';
import { type Records, parseRecords } from './records';

/** A table's cells, as tidy text. */
export interface Table {
  readonly names: readonly string[];
  readonly rows: readonly (readonly string[])[];
  readonly conventions: Conventions;
}

/** Which columns to read. Names match whatever their letter case and spacing. */
export interface ColumnSelection {
  /** Columns that must be there. They come first, in this order. */
  readonly columns: readonly string[];
  /** If given, every other named column follows, except for these. */
  readonly othersExcept?: readonly string[];
}

const MAX_COLUMNS = 1000;
/** A line that holds this many of the names asked for is not a row of data by chance. */
const TELLING_NAMES = 3;

export function readRecords(path: string, names: readonly string[], options: ReadOptions): Records {
  return parseRecords(decode(readBytes(path), options.encoding), names, options);
}

/**
 * Reads some columns of a delimited text file, such as CSV.
 *
 * Guarantee: the names come from the flags or from the header. The rows have no say in which line
 * that is; they can only make a header in doubt be refused.
 */
export function readTable(
  path: string,
  selection: ColumnSelection,
  options: ReadOptions = {},
): Table {
  return reading(path, () => {
    const { columns, othersExcept } = selection;
    const sheet = sheetOf(readRecords(path, columns, options), options);
    const { header } = sheet;
    if (header.length > MAX_COLUMNS) {
      throw new Error(`it has ${header.length} columns, and the limit is ${MAX_COLUMNS}.`);
    }
    const chosen = columns.map((name) => columnIndex(sheet, name));
    if (othersExcept || columns.length < TELLING_NAMES) {
      checkLinesAbove(sheet, columns, othersExcept !== undefined);
    }
    if (othersExcept) {
      checkHeader(sheet, options, chosen);
      const taken = new Set([...chosen, ...othersExcept.map((name) => columnIndex(sheet, name))]);
      header.forEach((name, i) => {
        if (name && !taken.has(i)) chosen.push(columnIndex(sheet, name));
      });
    }
    const rows = bodyOf(sheet, options).rows.map((row) => chosen.map((i) => row[i]));
    const conventions = settleConventions(rows, sheet.delimiter, options);
    return { names: chosen.map((i) => header[i]), rows, conventions };
  });
}
