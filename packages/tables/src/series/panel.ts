import { type Panel, createPanel, panelFromRecords } from '@privgrad/forecasting';
import { checkNoSummary, isOwnerName, namesSeries, timeColumn, summaryIn } from './column-roles';
import { type Sheet, bodyOf, checkLinesAbove, columnIndex, sheetOf } from '../read/header';
import { layoutOf } from './layout';
import { followCycle } from './periods';
import { reading } from '../read/file';
import { readRecords } from '../read/table';
import type { PanelOptions } from '../read/options';
import { type Observation, readTimes, readValues } from './cells';
import { checkColumnsHeader } from './header';
import { fromLines } from './lines';
import { widthOf } from '../read/start';

function panelOf(all: readonly Observation[], delimiter: string, options: PanelOptions): Panel {
  const values = readValues(all, delimiter, options);
  const records = all.map(({ id, time }, i) => ({ id, time, value: values[i] }));
  return panelFromRecords(records, { repeated: options.repeated, exactIds: options.exactIds });
}

function timesInDoubt(): Error {
  return new Error(
    'its times are labels whose order is not clear. Write them as dates or step numbers or, if ' +
      'each row is one step and the oldest comes first, give --layout wide.',
  );
}

function fromLong(whole: Sheet, time: number, options: PanelOptions): Panel {
  if (time < 0) throw new Error('no column clearly holds the time. Give --time COLUMN.');
  const sheet = bodyOf(whole, options);
  const { header, rows, delimiter } = sheet;
  const given = [options.id, options.value].map((name) =>
    name === undefined ? undefined : columnIndex(sheet, name),
  );
  const [idGiven, valueGiven] = given;
  const free = header.flatMap((name, i) => (name && i !== time && !given.includes(i) ? i : []));
  const only = (flag: string, candidates: readonly number[]): number => {
    if (candidates.length === 1) return candidates[0];
    throw new Error(`it is not clear which column is the ${flag}. Give --${flag} COLUMN.`);
  };
  // Being the last column left is not enough: it may hold values, which would become public ids.
  const mayBeId = (i: number): boolean =>
    namesSeries(sheet, i) || (free.length === 1 && isOwnerName(header[i]));
  const ids = free.filter(mayBeId);
  // Beside a column such as customer_id, a column of text may only group what is to be protected.
  const rivals = free.filter((i) => !ids.includes(i) && isOwnerName(header[i]));
  const id = idGiven ?? only('id', ids.length > 0 ? [...ids, ...rivals] : []);
  const value =
    valueGiven ??
    only(
      'value',
      free.filter((i) => i !== id),
    );
  if (new Set([id, time, value]).size < 3) {
    throw new Error(
      'the id, the time and the value need a column each. Check --id, --time and --value.',
    );
  }
  const times = readTimes(
    rows.map((row) => row[time]),
    delimiter,
    options,
  );
  if (!times) throw timesInDoubt();
  return panelOf(
    rows.map((row, i) => ({ id: row[id], time: times[i], cell: row[value] })),
    delimiter,
    options,
  );
}

/** The rows of a wide table with no times, where a row of empty cells is a step of gaps. */
function withEmptySteps({
  header,
  headerLine = 0,
  rows,
  lines,
  empty,
}: Sheet): (readonly string[])[] {
  const gaps = empty.filter(({ line, cells }) => line > headerLine && cells >= widthOf(header));
  const last = gaps.at(-1)?.line ?? 0;
  if (last > lines.at(-1)!) {
    throw new Error(
      `line ${last} is empty, and may be a last step with no values. Remove the empty lines at the ` +
        'end, or write NA in their cells.',
    );
  }
  const steps = [
    ...rows.map((row, i) => ({ line: lines[i], row })),
    ...gaps.map(({ line }) => ({ line, row: [] })),
  ];
  return steps.sort((a, b) => a.line - b.line).map(({ row }) => row);
}

function wideTimes(sheet: Sheet, time: number, options: PanelOptions): (Date | number)[] {
  const labels = sheet.rows.map((row) => row[time]);
  checkNoSummary(labels);
  const steps = labels.map((_, step) => step);
  if (followCycle(labels)) return steps;
  const times = readTimes(labels, sheet.delimiter, options);
  if (times) return times;
  const distinct = new Set(labels).size === labels.length && !labels.includes('');
  if (options.layout === 'wide' && distinct) return steps;
  throw timesInDoubt();
}

function fromWide(whole: Sheet, time: number, options: PanelOptions): Panel {
  const sheet = bodyOf(whole, options);
  const { header, delimiter } = sheet;
  const columns = header.flatMap((name, i) => (name && i !== time ? i : []));
  if (columns.length === 0) throw new Error('it has no column of values. Check --delimiter.');
  // Two columns of one series are refused here, before --repeated could add them up.
  createPanel(
    columns.map((i) => ({ id: header[i], values: [0] })),
    options,
  );
  if (!options.exactIds) for (const i of columns) columnIndex(sheet, header[i]);
  // An index with no name is not read, but may still label a row of totals.
  if (!header[0]) checkNoSummary(sheet.rows.map(([label]) => label));
  const rows = time < 0 ? withEmptySteps(sheet) : sheet.rows;
  const times = time < 0 ? undefined : wideTimes(sheet, time, options);
  const all = rows.flatMap((row, step) =>
    columns.map((i) => ({ id: header[i], time: times?.[step] ?? step, cell: row[i] ?? '' })),
  );
  return panelOf(all, delimiter, options);
}

/**
 * Reads series from a long or a wide table, or from a file with one series on each line.
 *
 * Guarantee: if two files that differ in the values of one protected unit are both accepted, their
 * series have the same ids, times and lengths, and all other values are read alike.
 */
export function readPanel(path: string, options: PanelOptions): Panel {
  const panel = reading(path, () => {
    const names = [options.id, options.time, options.value].flatMap((name) => name ?? []);
    const sheet = sheetOf(readRecords(path, names, options), options);
    for (const name of names) columnIndex(sheet, name);
    if (names.length > 0) checkLinesAbove(sheet, names, false);
    const layout = layoutOf(sheet, options);
    if (layout === 'lines') return fromLines(sheet, options);
    const time = timeColumn(sheet, options);
    checkColumnsHeader(sheet, time, options);
    return layout === 'long' ? fromLong(sheet, time, options) : fromWide(sheet, time, options);
  });
  const total = summaryIn(panel.series.map(({ id }) => id));
  if (total) {
    options.onWarning?.(
      `if "${total}" adds up other series, remove it: ε covers one series alone.`,
    );
  }
  return panel;
}
