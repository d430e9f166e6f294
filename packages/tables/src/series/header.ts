// Settles whether the first line of a file of series is a header, so that no value becomes a name.
import { isDate, isNumber, isValue, mostly } from '../read/cells';
import {
  hasTimeLabels,
  isIdName,
  isOwnerName,
  isText,
  isTimeLabel,
  isTimeName,
  labelsOf,
  sampleOf,
  stemOf,
} from './column-roles';
import { type Sheet, flagsFor, headerInDoubt } from '../read/header';
import { countsUp, isWord } from '../read/header-evidence';
import type { PanelOptions } from '../read/options';

/** Refuses the header of a long or wide table if it may be a row of values. */
export function checkColumnsHeader(sheet: Sheet, time: number, options: PanelOptions): void {
  const { header, headerLine } = sheet;
  if (headerLine === undefined || options.header) return;
  const corner = header[time] ?? '';
  if (isTimeLabel(corner) || isNumber(corner)) throw headerInDoubt(headerLine);
  // Times are public, so a time column under its name shows the header whatever else it holds.
  if (isTimeName(corner)) return;
  const names = header.filter((name, i) => name && i !== time);
  const timeIsNamed =
    isWord(corner) && mostly(sampleOf(sheet, time), (cell) => isTimeLabel(cell) || isNumber(cell));
  if (timeIsNamed || (time >= 0 && countsUp(names))) return;
  // Without that, a column must have a name, and no name may be a value.
  const unnamedValues =
    time < 0 && header.some((name, i) => i > 0 && !name && sampleOf(sheet, i).some(Boolean));
  const valueAsName = names.some((name) => isValue(name) || isDate(name));
  if (names.length === 0 || valueAsName || unnamedValues) throw headerInDoubt(headerLine);
}

/**
 * Whether the first line of the layout `lines` is a header.
 *
 * Guarantee: a line whose values are numbers or gaps is a header only because of its first cell,
 * which is public.
 */
export function hasLinesHeader(sheet: Sheet, options: PanelOptions): boolean {
  const { header, headerLine } = sheet;
  if (headerLine === undefined) return options.columns !== undefined;
  const [corner] = header;
  const labels = labelsOf(sheet);
  if (options.header || !corner || isIdName(corner)) return true;
  const inDoubt = (cause: string): Error =>
    new Error(
      `line ${headerLine} ${cause}, so it may be a header or a series. Give ` +
        `${flagsFor(headerLine, '--header')} or ${flagsFor(headerLine, '--no-header')}.`,
    );
  if (labels.some(isText)) {
    const named =
      (isOwnerName(corner) || (options.layout && labels.length > 1)) &&
      labels.every(isText) &&
      new Set(labels).size === labels.length;
    if (hasTimeLabels(sheet) || stemOf(labels) !== undefined || named) return true;
    throw inDoubt('holds text that is neither a time nor a number');
  }
  const rises =
    labels.length > 1 && labels.every((c, t) => Number(c) > Number(labels[t - 1] ?? -1));
  if (options.layout === undefined && (countsUp(labels) || (rises && isOwnerName(corner)))) {
    throw inDoubt('counts upwards');
  }
  return false;
}
