// Recognises the columns that hold the times or the names of series.
import { foldName, isDate, isValue, mostly } from '../read/cells';
import { type Sheet, columnIndex } from '../read/header';
import { isPeriod } from './periods';
import type { PanelOptions } from '../read/options';
import { widthOf } from '../read/start';

type Row = readonly string[];

export const SAMPLE_ROWS = 200;
const TIME_WORD = 'time|date|datetime|timestamp|step|period|year|quarter|month|week|day|hour';
const TIME_NAME = new RegExp(
  `^(?:(?:fiscal|calendar|financial|iso|year|date|time)_?)?(?:${TIME_WORD}|ds|t|qtr|fy)` +
    '(?:_(?:id|no|number|index|start|end|ending))?$',
);
const ID_NAME = /^((unique|series|item)_)?(id|series|name)$/;
/** Names that suit a column of ids, but could also be the name of one series. */
const OWNER_NAME =
  /^(?:.+_(?:id|name|code|no|number)|key|code|sku|item|product|store|shop|branch|meter|sensor|device|station|site|home|house|household|customer|client|user|account|patient|person|ward|clinic|hospital|town|city|region|country|state|page|unit)$/;

export const isTimeName = (name: string): boolean => TIME_NAME.test(foldName(name));
export const isIdName = (name: string): boolean => ID_NAME.test(foldName(name));
export const isOwnerName = (name: string): boolean =>
  isIdName(name) || (OWNER_NAME.test(foldName(name)) && !isTimeName(name));
export const isValueName = (name: string): boolean => /^(?:value|target)$/.test(foldName(name));
export const isTimeLabel = (cell: string): boolean => isDate(cell) || isPeriod(cell);
export const isText = (cell: string): boolean => !isValue(cell);

export const sampleOf = ({ rows }: Sheet, column: number): string[] =>
  rows.slice(0, SAMPLE_ROWS).map((row) => row[column] ?? '');

/** The header's cells after the first. */
export const labelsOf = ({ header }: Sheet): Row => header.slice(1, widthOf(header));

/** Whether the header's cells after the first are all dates or periods. */
export function hasTimeLabels(sheet: Sheet): boolean {
  const labels = labelsOf(sheet);
  return labels.length > 0 && labels.every(isTimeLabel);
}

/** The letters that labels such as v1, v2, v3 share, if their numbers count up. */
export function stemOf(labels: Row): string | undefined {
  const parts = labels.map((label) => /^(\D+?)_?(\d+)$/.exec(foldName(label)));
  const [, stem, first] = parts[0] ?? [];
  const counted = parts.every((p, i) => p?.[1] === stem && Number(p?.[2]) === Number(first) + i);
  return counted ? stem : undefined;
}

/** The column that holds the times, or −1. */
export function timeColumn(sheet: Sheet, { time, layout }: PanelOptions): number {
  if (time !== undefined) return columnIndex(sheet, time);
  const { header } = sheet;
  const holding = (test: (cell: string) => boolean): number =>
    header.findIndex((_, i) => mostly(sampleOf(sheet, i), test));
  for (const find of [() => holding(isDate), () => header.findIndex(isTimeName)]) {
    const found = find();
    if (found >= 0) return found;
  }
  const labels = sampleOf(sheet, 0);
  const labelled = layout === 'wide' && header[0] && labels.every(isText);
  return labelled && new Set(labels).size === labels.length ? 0 : holding(isPeriod);
}

/** Whether the column may name the series of a long table. */
export function namesSeries(sheet: Sheet, column: number): boolean {
  const [name, cells] = [sheet.header[column], sampleOf(sheet, column)];
  return isIdName(name) || mostly(cells, isText) || (isOwnerName(name) && cells.some(isText));
}

const SUMMARY_WORD = '(?:totals?|sum|average|avg|mean)';
const ONLY_SUMMARY = new RegExp(`^(?:all|(?:(?:grand|annual|row|sub)_?)?${SUMMARY_WORD})$`);
const HAS_SUMMARY = new RegExp(`(?:^|[\\W_])${SUMMARY_WORD}(?:$|[\\W_])`);

/** The label, if any, that seems to sum up the others. A word that all of them have says nothing. */
export function summaryIn(labels: Row): string | undefined {
  const marked = labels.filter((label) => HAS_SUMMARY.test(foldName(label)));
  const plain = labels.find((label) => ONLY_SUMMARY.test(foldName(label)));
  return plain ?? (marked.length < labels.length ? marked[0] : undefined);
}

/** Refuses a total among the labels of steps, since one value would then change two steps. */
export function checkNoSummary(labels: Row): void {
  const summary = summaryIn(labels);
  if (summary === undefined) return;
  throw new Error(
    `"${summary}" seems to sum up the other steps, so one value would change two. Remove it.`,
  );
}
