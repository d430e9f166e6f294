import {
  type Panel,
  type RecordOptions,
  createPanel,
  panelFromRecords,
} from '@privgrad/forecasting';
import { type Conventions, foldName, isMissing, numberOf, timeOf } from './cells';
import { settleConventions } from './conventions';
import { bodyOf, columnIndex, readRecords, reading } from './read';
import type { ReadOptions, Records } from './records';

/** How a file holds its series. */
export interface PanelOptions extends ReadOptions, Pick<RecordOptions, 'repeated'> {
  readonly layout?: 'long' | 'wide' | 'lines';
  readonly id?: string;
  readonly time?: string;
  readonly value?: string;
}

type Row = readonly string[];

const ANY: Conventions = { decimal: 'point', dates: 'dmy' };
const TIME_NAME =
  /^(time|date|datetime|date_time|timestamp|ds|t|step|period|year|month|week|day|hour)$/;
const ID_NAME = /^((unique|series|item)_)?(id|series|name)$/;
const isDate = (cell = ''): boolean => !Number.isNaN(timeOf(cell, ANY));
const isValue = (cell = ''): boolean => isMissing(cell) || !Number.isNaN(numberOf(cell, ANY));

function valueAt(cell: string, conventions: Conventions, series: string): number {
  if (isValue(cell)) return numberOf(cell, conventions);
  throw new Error(
    `series "${series}" holds "${cell}", which is not a number. Correct it, leave it empty to ` +
      'mark a gap, or give --layout or --skip.',
  );
}

function timeAt(cell: string, conventions: Conventions): Date | number {
  if (isDate(cell)) return new Date(timeOf(cell, conventions));
  const step = numberOf(cell, conventions);
  if (!Number.isNaN(step)) return step;
  throw new Error(
    `the time "${cell}" is no date or number. Correct it, or give --time or --layout.`,
  );
}

function timeColumn([header, first = []]: readonly Row[], time?: string): number {
  if (time !== undefined) return columnIndex(header, time);
  const dated = first.findIndex((cell) => isDate(cell));
  return dated >= 0 ? dated : header.findIndex((name) => TIME_NAME.test(foldName(name)));
}

function layoutOf(rows: readonly Row[], { id, time, value }: PanelOptions): PanelOptions['layout'] {
  if (id !== undefined || value !== undefined) return 'long';
  const at = timeColumn(rows, time);
  if (at < 0) return 'lines';
  const [header, ...body] = rows;
  const repeats = new Set(body.map((row) => row[at])).size < body.length;
  const named = header.some(
    (name, i) => i !== at && (ID_NAME.test(foldName(name)) || !isValue(body[0]?.[i])),
  );
  if (repeats && !named) {
    throw new Error(
      'its times repeat, but no column clearly names the series. Give --id COLUMN, or --layout wide.',
    );
  }
  return named ? 'long' : 'wide';
}

function fromLines({ rows, delimiter }: Records, options: PanelOptions): Panel {
  const [[corner, ...labels]] = rows;
  const hasHeader =
    !corner || ID_NAME.test(foldName(corner)) || labels.every((c) => !c || !isValue(c));
  const counts = labels.length > 2 && labels.every((c, t) => Number(c) === Number(labels[0]) + t);
  if (counts && !hasHeader && options.layout === undefined) {
    throw new Error(
      'its first line counts upwards, so it may be a header or a series. If it is a header, call ' +
        'its first cell "id". If not, give --layout lines.',
    );
  }
  const body = hasHeader ? rows.slice(1) : rows;
  const cells = [hasHeader ? labels : [], ...body.map((row) => row.slice(1))];
  const conventions = settleConventions(cells, delimiter, options);
  // Spreadsheets pad short lines with empty cells.
  const series = body.map(([id, ...values]) => ({
    id,
    values: values
      .slice(0, values.findLastIndex(Boolean) + 1)
      .map((cell) => valueAt(cell, conventions, id)),
  }));
  if (!hasHeader || !isDate(labels[0])) return createPanel(series);
  const times = labels.filter(Boolean).map((label) => timeAt(label, conventions));
  return panelFromRecords(
    series.flatMap(({ id, values }) =>
      times.map((time, t) => ({ id, time, value: values[t] ?? NaN })),
    ),
  );
}

function longColumns(header: Row, first: Row, time: number, options: PanelOptions): number[] {
  const [id, value] = [options.id, options.value].map((name) =>
    name === undefined ? undefined : columnIndex(header, name),
  );
  const free = header.flatMap((name, i) => (name && ![time, id, value].includes(i) ? i : []));
  const only = (flag: string, candidates: readonly number[]): number => {
    if (candidates.length === 1) return candidates[0];
    throw new Error(`it is not clear which column is the ${flag}. Give --${flag} COLUMN.`);
  };
  const namesSeries = (i: number): boolean =>
    ID_NAME.test(foldName(header[i])) || !isValue(first[i]);
  const idAt = id ?? only('id', free.length === 1 ? free : free.filter(namesSeries));
  return [
    idAt,
    value ??
      only(
        'value',
        free.filter((i) => i !== idAt),
      ),
  ];
}

function fromColumns(records: Records, long: boolean, options: PanelOptions): Panel {
  const [header] = records.rows;
  const body = bodyOf(records);
  const time = timeColumn(records.rows, options.time);
  if (long && time < 0) throw new Error('no column clearly holds the time. Give --time COLUMN.');
  const [id, ...values] = long
    ? longColumns(header, body[0], time, options)
    : [-1, ...header.flatMap((name, i) => (name && i !== time ? columnIndex(header, name) : []))];
  const used = body.map((row) => [time, ...values].map((i) => row[i] ?? ''));
  const conventions = settleConventions(used, records.delimiter, options);
  const all = body.flatMap((row, step) => {
    const when = time < 0 ? step : timeAt(row[time], conventions);
    return values.map((i) => {
      const series = long ? row[id] : header[i];
      return { id: series, time: when, value: valueAt(row[i], conventions, series) };
    });
  });
  return panelFromRecords(all, { repeated: options.repeated });
}

/** Reads series from a long or a wide table, or from a file with one series on each line. */
export function readPanel(path: string, options: PanelOptions): Panel {
  return reading(path, () => {
    const names = [options.id, options.time, options.value].flatMap((name) => name ?? []);
    const records = readRecords(path, names, options);
    const layout = options.layout ?? layoutOf(records.rows, options);
    return layout === 'lines'
      ? fromLines(records, options)
      : fromColumns(records, layout === 'long', options);
  });
}
