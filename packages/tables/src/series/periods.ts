// Labels of periods that are not dates, such as 2015Q1, 2020-W05, Jan-20, FY2019 and "week 3".
import { fold, monthNamed } from '../read/cells';

/** A period's place among those of its kind. */
interface Period {
  readonly kind: string;
  readonly ordinal: number;
}

const WEEK = 7 * 86_400_000;
const WEEKDAYS = 'monday tuesday wednesday thursday friday saturday sunday'.split(' ');
const PER_YEAR: Readonly<Record<string, number>> = { q: 4, h: 2, s: 2, m: 12 };
const YEAR = String.raw`(?:[fc]y ?)?(\d{4}|(?<=y ?)\d\d)`;
const YEAR_FIRST = new RegExp(String.raw`^${YEAR}[-/ :._]*(q|h|s|m|w)(?:k|eek|tr)? ?(\d\d?)$`);
const YEAR_LAST = /^(?:(q|h|w)(?:k|eek|tr)? ?(\d\d?)[-/ ']+|([1-4])q ?)(?:fy ?)?(\d{4}|\d\d)$/;
const FISCAL_YEAR = new RegExp(String.raw`^(?!\d+$)${YEAR}(?:[-/](\d{4}|\d\d))?$`);
const COUNTED =
  /^(step|time|period|year|yr|quarter|qtr|month|week|wk|day|hour|minute|wave|round)[-_ .]?(\d+)$/;

const fullYear = (year: string): number =>
  Number(year) + (year.length === 4 ? 0 : Number(year) < 69 ? 2000 : 1900);

function partOfYear(year: string, kind: string, part: string): Period | undefined {
  const [y, n] = [fullYear(year), Number(part)];
  if (n < 1 || n > (PER_YEAR[kind] ?? 53)) return undefined;
  if (kind !== 'w') return { kind, ordinal: y * PER_YEAR[kind] + n - 1 };
  // ISO week 1 holds 4 January, and 1 January 1970 was a Thursday.
  return { kind, ordinal: Math.floor(Date.UTC(y, 0, 4 + 3) / WEEK) + n - 1 };
}

function periodOf(label: string): Period | undefined {
  const text = fold(label);
  let match;
  if ((match = YEAR_FIRST.exec(text))) return partOfYear(match[1], match[2], match[3]);
  if ((match = YEAR_LAST.exec(text))) {
    return partOfYear(match[4], match[1] ?? 'q', match[2] ?? match[3]);
  }
  if ((match = FISCAL_YEAR.exec(text))) {
    const year = fullYear(match[1]);
    // Otherwise a mistyped month, such as 2024-13, would turn all the months into years.
    const spansTwo = match[2] === undefined || Number(match[2]) % 100 === (year + 1) % 100;
    return spansTwo ? { kind: 'year', ordinal: year } : undefined;
  }
  if ((match = COUNTED.exec(text))) return { kind: `nth ${match[1]}`, ordinal: Number(match[2]) };
  match = /^(?:(\d{4}|\d\d)[-/ ]?([a-z]+)|([a-z]+)[-/ ']*(\d{4}|\d\d))$/.exec(text);
  const month = match ? monthNamed(match[2] ?? match[3]) : -1;
  if (!match || month < 0) return undefined;
  return { kind: 'named month', ordinal: 12 * fullYear(match[1] ?? match[4]) + month };
}

/** The place of a month, weekday or quarter with no year, and the length of its cycle. */
function placeInCycle(label: string): readonly [place: number, length: number] | undefined {
  const text = fold(label);
  const day = text.length < 3 ? -1 : WEEKDAYS.findIndex((name) => name.startsWith(text));
  if (day >= 0) return [day, 7];
  if (monthNamed(text) >= 0) return [monthNamed(text), 12];
  return /^q[1-4]$/.test(text) ? [Number(text[1]) - 1, 4] : undefined;
}

/** Whether the labels are months, weekdays or quarters, each the one after the last. */
export function followCycle(labels: readonly string[]): boolean {
  const places = labels.map(placeInCycle);
  const [first = 0, length = 0] = places[0] ?? [];
  return places.every((p, t) => p?.[1] === length && p[0] === (first + t) % length);
}

/** Whether a label names a period, a month or a weekday. Q1 alone may as well name a series. */
export const isPeriod = (label: string): boolean =>
  periodOf(label) !== undefined || (label.length > 2 && placeInCycle(label) !== undefined);

/**
 * The step of each label, counted from the earliest, so that a period that is left out stays a gap.
 * Undefined unless all are periods of one kind.
 */
export function periodSteps(labels: readonly string[]): Map<string, number> | undefined {
  const distinct = [...new Set(labels)];
  const periods = distinct.flatMap((label) => periodOf(label) ?? []);
  if (periods.length < distinct.length || periods.some(({ kind }) => kind !== periods[0].kind)) {
    return undefined;
  }
  const ordinals = periods.map(({ ordinal }) => ordinal);
  // Jan-20 is also a day, and days read as years would jump back at the end of each month.
  const jumps = ordinals.slice(1).map((ordinal, i) => ordinal - ordinals[i]);
  const mayBeDays = periods[0].kind === 'named month' && jumps.some((j) => Math.abs(j) === 12);
  if (mayBeDays && jumps.some((jump) => Math.abs(jump) !== 12)) return undefined;
  const earliest = ordinals.reduce((a, b) => Math.min(a, b));
  return new Map(distinct.map((label, i) => [label, ordinals[i] - earliest]));
}
