/** What a cell alone cannot settle: whether 1,234 is about one, and 01/02/2024 in February. */
export interface Conventions {
  readonly decimal: 'point' | 'comma';
  readonly dates: 'dmy' | 'mdy';
}

/** A cell's value under each of the two conventions; NaN where it has none. */
export type Readings = readonly [first: number, second: number];

const NEITHER: Readings = [NaN, NaN];
const MISSING = new Set(['', '?', '-', 'na', 'n/a', '#n/a', 'nan', 'null']);
const LONGEST_VALUE = 64;

/** Text without the differences that nobody sees: spacing, width and Unicode composition. */
export const tidy = (text: string): string =>
  /^[!-~]*$/.test(text)
    ? text
    : text
        .normalize('NFC')
        .replace(/[\uFF01-\uFF5E]/g, (wide) => wide.normalize('NFKC'))
        .replace(/[\u200B\uFEFF]/g, '')
        .replace(/\s+/g, ' ')
        .trim();

/** The form in which names and categories are compared: without case or a final full stop. */
export const fold = (text: string): string =>
  tidy(text)
    .toLowerCase()
    .replace(/(?<=[^. ])\.$/, '');

/** The form in which column names are compared. */
export const foldName = (text: string): string => fold(text).replace(/[ _-]+/g, '_');

/** Whether two names mean one column: letter case, spaces, hyphens and underscores may differ. */
export const isSameColumnName = (a: string, b: string): boolean => foldName(a) === foldName(b);

export const isMissing = (cell: string): boolean => MISSING.has(cell.toLowerCase());

const POINT =
  /^(?:(?:\d+|[1-9]\d{0,2}(?:(?:,\d\d)*(?:,\d{3})+|(?:[ '’]\d{3})+))(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const COMMA = /^(?:(?:\d+|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d+)?|,\d+)(?:e[+-]?\d+)?$/i;
const DRESSED = /^([+\-−]?)[$€£¥]? ?(-?)([\d.,].*?) ?([$€£¥%]?)$/;

/** The cell as a number with a decimal point, and with a decimal comma. */
export function numberReadings(cell: string): Readings {
  if (/^-?\d{1,15}$/.test(cell)) return [Number(cell), Number(cell)];
  if (cell.length > LONGEST_VALUE) return NEITHER;
  const match = DRESSED.exec(cell.replace(/^\((.*)\)$|^(\d.*)-$/, '-$1$2'));
  if (!match) return NEITHER;
  const [, sign, innerSign, digits, suffix] = match;
  const value = (plain: string): number => {
    const size = Number(plain) / (suffix === '%' ? 100 : 1);
    return !Number.isFinite(size) ? NaN : innerSign || (sign && sign !== '+') ? -size : size;
  };
  return [
    POINT.test(digits) ? value(digits.replace(/[, '’]/g, '')) : NaN,
    COMMA.test(digits) ? value(digits.replace(/[. '’]/g, '').replace(',', '.')) : NaN,
  ];
}

const MONTHS =
  'january february march april may june july august september october november december'.split(
    ' ',
  );

/** The month, from 0, that a lower-case English name or its first letters stand for; or −1. */
export const monthNamed = (name: string): number =>
  name.length < 3 ? -1 : MONTHS.findIndex((month) => month.startsWith(name));

const CLOCK =
  /[t ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?$/;

function utc(year: string, month: string, day: string): number {
  const named = monthNamed(month);
  const m = named >= 0 ? named : Number(month) - 1;
  if (!/^(\d\d){1,2}$/.test(year)) return NaN;
  const y = Number(year) + (year.length === 4 ? 0 : Number(year) < 69 ? 2000 : 1900);
  const date = new Date(Date.UTC(y, m, Number(day)));
  return date.getUTCMonth() === m && date.getUTCDate() === Number(day) ? date.getTime() : NaN;
}

function dayReadings(text: string): Readings {
  const both = (time: number): Readings => [time, time];
  const parts = text
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, '')
    .replace(/(\d)(st|nd|rd|th)\b/, '$1')
    .split(/[-/., ]+/);
  const [a, b, c] = parts;
  const isWord = (part: string): boolean => /^[a-z]/.test(part);
  if (parts.length === 2) {
    if (/^\d{4}[-/]\d\d$/.test(text)) return both(utc(a, b, '1'));
    return b.length === 4 && (isWord(a) || text[2] === '/') ? both(utc(b, a, '1')) : NEITHER;
  }
  if (parts.length !== 3) return NEITHER;
  if (/^\d{4}$/.test(a)) return both(utc(a, b, c));
  if (isWord(a)) return both(utc(c, a, b));
  if (isWord(b)) return both(utc(c, b, a));
  return /^\d\d?([-/.]) ?\d\d?\1 ?\d+$/.test(text) ? [utc(c, b, a), utc(c, a, b)] : NEITHER;
}

/** The cell in milliseconds since 1970, day first and month first. It is UTC unless it has a zone. */
export function dateReadings(cell: string): Readings {
  if (cell.length < 6 || cell.length > LONGEST_VALUE || !/\d\d/.test(cell)) return NEITHER;
  const text = cell.toLowerCase();
  const clock = CLOCK.exec(text);
  if (!clock) return dayReadings(text);
  const [, hour, minute, second = 0, half, sign, zoneHour = 0, zoneMinute = 0] = clock;
  if (Number(hour) > 24 || Number(minute) > 59 || Number(second) >= 61) return NEITHER;
  const hours = half ? (Number(hour) % 12) + (half === 'pm' ? 12 : 0) : Number(hour);
  const zone = (sign === '-' ? -1 : 1) * (60 * Number(zoneHour) + Number(zoneMinute));
  const time = 1000 * (60 * (60 * hours + Number(minute) - zone) + Number(second));
  const [first, other] = dayReadings(text.slice(0, clock.index).replace(/,$/, ''));
  return [first + time, other + time];
}

function choose([first, second]: Readings, preferFirst: boolean): number {
  return Number.isNaN(second) || (preferFirst && !Number.isNaN(first)) ? first : second;
}

/** The cell as a number, or NaN. A cell with one reading takes it, whatever the convention. */
export const numberOf = (cell: string, { decimal }: Conventions): number =>
  choose(numberReadings(cell), decimal === 'point');

/** The cell in milliseconds since 1970, or NaN. */
export const timeOf = (cell: string, { dates }: Conventions): number =>
  choose(dateReadings(cell), dates === 'dmy');

const isRead = (readings: Readings): boolean => !readings.every(Number.isNaN);

/** Whether the cell is a number under either convention. */
export const isNumber = (cell: string): boolean => isRead(numberReadings(cell));

/** Whether the cell is a date under either convention. */
export const isDate = (cell: string): boolean => isRead(dateReadings(cell));

/** Whether the cell can be a value of a series: a number or a gap. */
export const isValue = (cell: string): boolean => isMissing(cell) || isNumber(cell);

/** Whether more than half of the cells that are not missing pass `test`. */
export function mostly(cells: readonly string[], test: (cell: string) => boolean): boolean {
  const present = cells.filter((cell) => !isMissing(cell));
  return 2 * present.filter((cell) => test(cell)).length > present.length;
}

/** The cell as a category, so that "Yes" and " yes", or 1 and 1.0, are one. */
export function categoryOf(cell: string, conventions: Conventions): string {
  const number = numberOf(cell, conventions);
  return Number.isNaN(number) ? fold(cell) : String(number);
}
