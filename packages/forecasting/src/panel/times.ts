import { isDecimal } from './panel';

/** A number, a `Date`, or text that spells a number or an ISO 8601 date. No zone means UTC. */
export type Time = number | string | Date;

/** A time as a number; `dated` if that counts milliseconds. */
interface ParsedTime {
  readonly time: number;
  readonly dated: boolean;
}

const ISO = /^(\d{4}-\d\d)(-\d\d)?(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/;
const DAY = 86_400_000;

function parseDate(text: string): number {
  const [, month, day = '-01', clock = '00:00', zone = 'Z'] = ISO.exec(text) ?? [];
  // Date.parse would roll 30 February over into March.
  const real = new Date(`${month}${day}T00:00Z`).getUTCDate() === -Number(day);
  return real ? Date.parse(`${month}${day}T${clock}${zone}`) : NaN;
}

/** Reads a time stamp. `where` names it in an error. */
export function parseTime(given: Time, where: () => string): ParsedTime {
  let parsed: ParsedTime = { time: NaN, dated: false };
  if (typeof given === 'number') parsed = { time: given, dated: false };
  else if (given instanceof Date) parsed = { time: given.getTime(), dated: true };
  else if (typeof given === 'string') {
    const text = given.trim();
    const dated = !isDecimal(text);
    parsed = { time: dated ? parseDate(text) : Number(text), dated };
  }
  if (Number.isFinite(parsed.time)) return parsed;
  throw new TypeError(
    `${where()} has the time "${String(given)}". Write it as a number, or as a date such as ` +
      '2024-03-01 or 2024-03-01T14:00.',
  );
}

/** The month of a date, counted from the year 0. */
export function monthOf(time: number): number {
  const date = new Date(time);
  return 12 * date.getUTCFullYear() + date.getUTCMonth();
}

/** Whether the dates all fall on one day of the month, or all on its last, at midnight. */
export function areMonthly(times: readonly number[]): boolean {
  const dayOf = (time: number): number => (time % DAY === 0 ? new Date(time).getUTCDate() : NaN);
  const first = dayOf(times[0]);
  return times.every((t) => dayOf(t) === first) || times.every((t) => dayOf(t + DAY) === 1);
}
