// Recognises how a file holds its series. The layout decides what the protected unit is, so it is
// read from the flags, the header, and the cells that are times or names. Values can only cause a
// refusal.
import { isDate, isNumber, isValue, mostly } from '../read/cells';
import {
  SAMPLE_ROWS,
  hasTimeLabels,
  isIdName,
  isOwnerName,
  isText,
  isTimeLabel,
  isTimeName,
  isValueName,
  labelsOf,
  namesSeries,
  sampleOf,
  stemOf,
  timeColumn,
} from './column-roles';
import type { Sheet } from '../read/header';
import { countsUp } from '../read/header-evidence';
import { followCycle, isPeriod } from './periods';
import { type Layout, type PanelOptions, isHeaderSettled } from '../read/options';
import { checkColumnsHeader } from './header';

type Row = readonly string[];

/** What labels of steps begin with, as in v1, v2, v3. */
const STEP_STEM = /^(?:.|val|value|day|week|month|year|hour|step)$/;

/** The same, without letters that may as well number series, as h does for households. */
const CLEAR_STEP_STEM = /^(?:[tvd]|val|value|day|week|month|year|hour|step)$/;

function layoutInDoubt(cause: string): Error {
  return new Error(
    `${cause} Give --layout wide if each row is a time and each column a series (with --time ` +
      'COLUMN, if one holds the times), --layout lines if each line is a series, or --id, --time ' +
      'and --value if each row is one value.',
  );
}

function longOrWide(sheet: Sheet, time: number, options: PanelOptions): Layout {
  const { header, rows } = sheet;
  const others = header.flatMap((name, i) => (name && i !== time ? i : []));
  if (others.some((i) => isIdName(header[i]))) return 'long';
  const times = rows.map((row) => row[time]).filter((cell) => cell !== header[time]);
  if (new Set(times).size < times.length && !followCycle(times)) {
    if (others.some((i) => namesSeries(sheet, i))) return 'long';
    throw new Error(
      'its times repeat, but no column clearly names the series. Give --id COLUMN, or --layout wide.',
    );
  }
  // With each time once, it is one long series or a wide table. The header says which, and cells
  // that disagree with it are refused.
  const seemsLong =
    others.length === 2 &&
    (others[0] < time || others.some((i) => isOwnerName(header[i]) || isValueName(header[i])));
  const text = others.map((i) => sampleOf(sheet, i)).find((cells) => mostly(cells, isText));
  if (!seemsLong && !text) {
    const names = others.map((i) => header[i]);
    // A line for each household, with a start date, has a column of distinct times too.
    const countsSteps = countsUp(names) || STEP_STEM.test(stemOf(names) ?? '');
    const isPlainTime = options.time !== undefined || !header[time] || isTimeName(header[time]);
    const mayHoldLines =
      (countsSteps && !isPlainTime) ||
      names.some(isOwnerName) ||
      mostly(names, isTimeLabel) ||
      (others[0] < time && options.time === undefined);
    if (!mayHoldLines || names.length < 2) return 'wide';
    throw layoutInDoubt('each of its rows may be a time, or a series with a date of its own.');
  }
  if (seemsLong && text && new Set(text).size < text.length) return 'long';
  throw layoutInDoubt('it is not clear whether one of its columns names the series.');
}

/** Whether a first line that is text can only be the header of series that lie on lines. */
function headsLines(sheet: Sheet): boolean {
  const [corner] = sheet.header;
  const ids = sampleOf(sheet, 0);
  const stem = stemOf(labelsOf(sheet));
  if (hasTimeLabels(sheet) || stem === 't') return true;
  // A name such as id or row_no above numbers may only number the rows of a wide table.
  if (isOwnerName(corner)) {
    const mayBeSteps = mostly(ids, isNumber) || /^(?:t|day|week|step)$/.test(stemOf(ids) ?? '');
    return !mayBeSteps || CLEAR_STEP_STEM.test(stem ?? '') || followCycle(labelsOf(sheet));
  }
  const isStep = /^(?:v|x|f|d|val|value)$/.test(stem ?? '');
  return isStep && !mostly(ids, isNumber) && (!corner || stemOf(sheet.header) !== undefined);
}

/** Whether the first cells of lines with no header may be the times or values of a wide table. */
function mayBeWide(rows: readonly Row[]): boolean {
  const ids = rows.slice(0, SAMPLE_ROWS).map(([id]) => id);
  if (2 * ids.filter((id) => isValue(id) || isTimeLabel(id)).length >= ids.length) return true;
  const isTall = rows.every(({ length }) => length === rows[0].length && length <= rows.length);
  return isTall && /^[tdwmqy]$/.test(stemOf(ids) ?? '');
}

/** Refuses a table whose columns, or whose ids, are as likely to be its times as `time` is. */
function checkOrientation(sheet: Sheet, time: number): void {
  if (hasTimeLabels(sheet) && labelsOf(sheet).length > 1) {
    throw layoutInDoubt('both its rows and its columns may be times.');
  }
  const isRival = (name: string, i: number): boolean =>
    i !== time && ((i < time && isTimeName(name)) || mostly(sampleOf(sheet, i), isPeriod));
  if (sheet.header.some(isRival)) {
    throw new Error('two of its columns may hold the times. Give --time COLUMN.');
  }
  if (isOwnerName(sheet.header[time]) && !mostly(sampleOf(sheet, time), isDate)) {
    throw layoutInDoubt('its column of ids seems to hold times.');
  }
}

/** Whether a file with no time column clearly has a series on each line. */
function holdsLines(sheet: Sheet, options: PanelOptions): boolean {
  const { header, rows, headerLine } = sheet;
  if (options.noHeader && !options.columns) return !mayBeWide(rows);
  if (labelsOf(sheet).some(isText)) return headsLines(sheet);
  if (isHeaderSettled(options) ? isOwnerName(header[0]) : isIdName(header[0])) return true;
  return !mayBeWide(headerLine === undefined || options.header ? rows : [header, ...rows]);
}

/** The layout that the flags give or that the file clearly has. */
export function layoutOf(sheet: Sheet, options: PanelOptions): Layout {
  if (options.layout) return options.layout;
  if (options.id !== undefined || options.value !== undefined) return 'long';
  const time = timeColumn(sheet, options);
  if (time < 0) {
    if (holdsLines(sheet, options)) return 'lines';
    throw layoutInDoubt('its first column may hold times, values or the names of series.');
  }
  if (options.time === undefined) checkOrientation(sheet, time);
  checkColumnsHeader(sheet, time, options);
  return longOrWide(sheet, time, options);
}
