import { checkNumber, checkOptions } from '@privgrad/core';
import { type IdOptions, idKey, sameIdNote } from './ids';
import { type Panel, type Series, type TimeUnit, type Value, isLoneGap, parseStep } from './panel';
import { type Time, areMonthly, monthOf, parseTime } from './times';

/** One row of a long table. */
export interface PanelRecord {
  readonly id: string | number;
  readonly time: Time;
  /** An array, for several channels. */
  readonly value: Value | ArrayLike<Value>;
}

/** Options of {@link panelFromRecords}. */
export interface RecordOptions extends IdOptions {
  /** The time between steps (for dates, in milliseconds); the least that occurs unless set. */
  readonly interval?: number | 'month';
  /** The first step of every series; its own first record unless set. */
  readonly from?: Time;
  /** The last step of every series; its own last record unless set. */
  readonly to?: Time;
  /** What a step without a record holds; a gap unless set. `zero` needs interval, from and to. */
  readonly absent?: 'gap' | 'zero';
  /** What to do with two records of one series and time; an error unless set. */
  readonly repeated?: 'error' | 'sum' | 'mean';
}

interface Row {
  /** The id as this record spells it. */
  readonly spelling: string;
  time: number;
  readonly label: Time;
  readonly step: number[];
}

/** More steps than this is a wrong interval, and would exhaust memory. */
const MOST_VALUES = 2 ** 27;

function checkRecordOptions(options: RecordOptions): void {
  checkOptions('panelFromRecords', options, [
    'interval',
    'from',
    'to',
    'absent',
    'repeated',
    'exactIds',
  ]);
  const { interval, from, to, absent = 'gap', repeated = 'error' } = options;
  if (interval !== undefined && interval !== 'month') {
    checkNumber('interval', interval, { above: 0, hint: 'Or give "month".' });
  }
  if (!['gap', 'zero'].includes(absent)) throw new TypeError('absent must be "gap" or "zero".');
  if (!['error', 'sum', 'mean'].includes(repeated)) {
    throw new TypeError('repeated must be "error", "sum" or "mean".');
  }
  if (absent === 'zero' && [interval, from, to].includes(undefined)) {
    throw new TypeError(
      'absent: "zero" needs interval, from and to. The span of a series is public, and where ' +
        'only events have records, a span taken from them would reveal the first and last event.',
    );
  }
}

function leastInterval(groups: Iterable<readonly Row[]>): number {
  let least = Infinity;
  for (const rows of groups) {
    for (let i = 1; i < rows.length; i++) {
      least = Math.min(least, rows[i].time - rows[i - 1].time || Infinity);
    }
  }
  return least === Infinity ? 1 : Number(least.toPrecision(12));
}

function seriesOf(
  id: string,
  rows: readonly Row[],
  grid: { start: number; length: number; interval: number; channels: number },
  { absent, repeated = 'error' }: RecordOptions,
): Series {
  const { start, length, interval, channels } = grid;
  const values = new Float64Array(length * channels).fill(absent === 'zero' ? 0 : NaN);
  const counts = new Uint32Array(values.length);
  let previous = -1;
  for (const [i, { spelling, time, label, step }] of rows.entries()) {
    const where = (): string =>
      `Series "${id}" at ${label instanceof Date ? label.toISOString() : label}`;
    const t = Math.round((time - start) / interval);
    if (t < 0 || t >= length) throw new RangeError(`${where()} lies outside from and to.`);
    if (Math.abs((time - start) / interval - t) > 1e-6) {
      throw new RangeError(
        `${where()} falls between two steps, which are ${interval} apart. Round the times to a ` +
          'regular interval, or set interval.',
      );
    }
    if (t === previous && repeated === 'error') {
      const other = rows[i - 1].spelling;
      const note = other === spelling ? '' : ` ${sameIdNote(other, spelling)}`;
      throw new Error(
        `${where()} has two records. Remove one, or set repeated to sum or mean.${note}`,
      );
    }
    if (step.length !== channels && !isLoneGap(step)) {
      throw new RangeError(`${where()} has ${step.length} value(s), but others have ${channels}.`);
    }
    if (t !== previous) values.fill(NaN, t * channels, (t + 1) * channels);
    previous = t;
    step.forEach((value, channel) => {
      const at = t * channels + channel;
      if (!Number.isNaN(value)) values[at] = counts[at]++ === 0 ? value : values[at] + value;
    });
  }
  if (repeated === 'mean') counts.forEach((count, at) => (values[at] /= count || 1));
  return { id, start, length, values, covariates: new Float32Array(0) };
}

/**
 * Makes a panel from records in any order, with the series sorted by id. None is ever dropped.
 * Ids that differ only in letter case, spacing, Unicode form or padding zeros are one series, named
 * by the spelling that sorts first.
 *
 * The ids, the interval and each series' first and last time are PUBLIC. Where they would give
 * something away, fix them with `interval`, `from` and `to`.
 */
export function panelFromRecords(
  records: Iterable<PanelRecord>,
  options: RecordOptions = {},
): Panel {
  checkRecordOptions(options);
  const groups = new Map<string, Row[]>();
  const keys = new Map<string, string>();
  const all: Row[] = [];
  let dated: boolean | undefined;
  const read = (given: Time, where: () => string): number => {
    const parsed = parseTime(given, where);
    if (parsed.dated !== (dated ??= parsed.dated)) {
      throw new TypeError(`${where()} mixes dates with plain numbers as times. Use one kind.`);
    }
    return parsed.time;
  };
  for (const record of records) {
    const { id, time, value } = record ?? {};
    if (typeof id === 'string' ? id === '' : !Number.isFinite(id)) {
      throw new TypeError(`Record ${all.length} has no id. Each needs { id, time, value }.`);
    }
    const where = (): string => `Record ${all.length}, of series "${id}",`;
    const spelling = String(id);
    const row = { spelling, time: read(time, where), label: time, step: parseStep(value, where) };
    const key = keys.get(spelling) ?? idKey(spelling, options);
    keys.set(spelling, key);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(row);
    all.push(row);
  }
  if (all.length === 0) throw new TypeError('A panel needs at least one record.');

  const monthly =
    options.interval === 'month' ||
    (options.interval === undefined && dated && areMonthly(all.map(({ time }) => time)));
  if (monthly && !dated) throw new TypeError('interval: "month" needs dates as times.');
  const timeUnit: TimeUnit = monthly ? 'month' : dated ? 'millisecond' : 'number';
  const tick = (time: number): number => (monthly ? monthOf(time) : time);
  const [from, to] = (['from', 'to'] as const).map((name) =>
    options[name] === undefined ? undefined : tick(read(options[name], () => `"${name}"`)),
  );
  for (const row of all) row.time = tick(row.time);
  for (const rows of groups.values()) rows.sort((a, b) => a.time - b.time);
  const interval =
    options.interval === 'month' ? 1 : (options.interval ?? leastInterval(groups.values()));
  const channels = all.find(({ step }) => !isLoneGap(step))?.step.length || 1;

  const ids = [...groups.values()].map((rows) =>
    rows.reduce((least, { spelling }) => (spelling < least ? spelling : least), rows[0].spelling),
  );
  let size = 0;
  // The order of the records may depend on their values, and a fixed order of series must not.
  const series = ids.sort().map((id) => {
    const rows = groups.get(keys.get(id)!)!;
    const start = from ?? rows[0].time;
    const length = Math.max(0, Math.round(((to ?? rows.at(-1)!.time) - start) / interval) + 1);
    if ((size += length * channels) > MOST_VALUES) {
      throw new RangeError(
        `At an interval of ${interval}, series "${id}" has ${length} steps and the panel is too ` +
          'large. Round the times to a regular interval, or look for a wrong time stamp.',
      );
    }
    return seriesOf(id, rows, { start, length, interval, channels }, options);
  });
  return { series, channels, covariates: 0, interval, timeUnit };
}
