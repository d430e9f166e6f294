import { checkNumber, checkOptions } from '@privgrad/core';
import { type IdOptions, idKey, sameIdNote } from './ids';

/** What a panel's times count. Months count from the year 0, milliseconds from 1970 (UTC). */
export type TimeUnit = 'number' | 'millisecond' | 'month';

/** One series of a panel. Only `values` is private. */
export interface Series {
  readonly id: string;
  /** The time of the first step. */
  readonly start: number;
  /** The number of steps. */
  readonly length: number;
  /** Step by step, one value for each channel. NaN marks a gap. */
  readonly values: Float64Array;
  /** PUBLIC features, step by step. They may run on past the last value. */
  readonly covariates: Float32Array;
}

/** Many series that share their channels and their interval. */
export interface Panel {
  readonly series: readonly Series[];
  readonly channels: number;
  /** How many covariates a step has. */
  readonly covariates: number;
  /** The time from one step to the next. */
  readonly interval: number;
  readonly timeUnit: TimeUnit;
}

/** A number, or text that spells one. `null`, `undefined`, NaN and empty text are gaps. */
export type Value = number | string | null | undefined;

/** Oldest first: one value for each step or, with several channels, an array of them. */
type Values = ArrayLike<Value | ArrayLike<Value>>;

/** A series with more than its values. */
export interface SeriesInput {
  readonly id?: string | number;
  readonly values: Values;
  /** The number of its first step, if the series begin at different times; 0 unless set. */
  readonly start?: number;
  /** PUBLIC features of each step. To forecast, they must also cover the horizon. */
  readonly covariates?: ArrayLike<number | ArrayLike<number>>;
}

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** Whether text spells a decimal number. */
export const isDecimal = (text: string): boolean => DECIMAL.test(text);

const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || ArrayBuffer.isView(value);

/** The numbers of one step. `where` names the step in an error. */
export function parseStep(step: unknown, where: () => string): number[] {
  return Array.from(isList(step) ? step : [step], (value) => {
    const text = typeof value === 'string' ? value.trim() : undefined;
    if (value == null || text === '' || Number.isNaN(value)) return NaN;
    const number = text !== undefined && isDecimal(text) ? Number(text) : value;
    if (typeof number === 'number' && Number.isFinite(Math.fround(number))) return number;
    throw new TypeError(
      `${where()} holds "${String(value)}", which is not a number within ±3e38. Correct it, or ` +
        'leave it empty to mark a gap.',
    );
  });
}

/** A step that is a lone gap stands for a gap in every channel. */
export function isLoneGap(step: readonly number[]): boolean {
  return step.length === 1 && Number.isNaN(step[0]);
}

function flatten(steps: readonly number[][], width: number, what: string): Float64Array {
  const flat = new Float64Array(steps.length * width).fill(NaN);
  steps.forEach((step, t) => {
    if (step.length === width) flat.set(step, t * width);
    else if (!isLoneGap(step)) {
      throw new RangeError(
        `Step ${t} of ${what} has ${step.length} value(s), but others have ${width}. Give every ` +
          'step the same number.',
      );
    }
  });
  return flat;
}

function parseSeries(
  input: Values | SeriesInput,
  index: number,
): { id: string; start: number; steps: number[][]; known: number[][] } {
  const given = (isList(input) ? { values: input } : input) as SeriesInput;
  const id = String(given?.id ?? index);
  if (!isList(given?.values) || given.values.length === 0) {
    throw new TypeError(
      `Series "${id}" has no values. Give each series as an array of numbers, or as { id, values }.`,
    );
  }
  checkOptions(`Series "${id}"`, given, ['id', 'values', 'start', 'covariates']);
  const parse = (list: ArrayLike<unknown>, what: string): number[][] =>
    Array.from(list, (step, t) => parseStep(step, () => `Step ${t} of ${what} "${id}"`));
  return {
    id,
    start: checkNumber(`The start of series "${id}"`, given.start ?? 0, { whole: true }),
    steps: parse(given.values, 'series'),
    known: parse(given.covariates ?? [], 'the covariates of series'),
  };
}

/**
 * Makes a panel from arrays. Series may differ in length. None is ever dropped. Two ids that differ
 * only in letter case, spacing, Unicode form or padding zeros are refused, as one series given twice.
 */
export function createPanel(
  inputs: readonly (Values | SeriesInput)[],
  options: IdOptions = {},
): Panel {
  if (!Array.isArray(inputs) || inputs.length === 0) {
    throw new TypeError('A panel needs an array of at least one series.');
  }
  const parsed = inputs.map(parseSeries);
  const channels = parsed.flatMap(({ steps }) => steps.find((s) => !isLoneGap(s))?.length ?? [])[0];
  if (channels === 0) throw new RangeError('A step needs at least one value; null marks a gap.');
  const covariates = parsed.find(({ known }) => known.length > 0)?.known[0].length ?? 0;
  const seen = new Map<string, string>();
  const series = parsed.map(({ id, start, steps, known }): Series => {
    const twin = seen.get(idKey(id, options));
    if (twin !== undefined) {
      const cause = twin === id ? `Two series have the id "${id}".` : sameIdNote(twin, id);
      throw new Error(`${cause} Join them, or give each its own id.`);
    }
    seen.set(idKey(id, options), id);
    const features = Float32Array.from(flatten(known, covariates, `the covariates of "${id}"`));
    if (covariates > 0 && (known.length < steps.length || features.some(Number.isNaN))) {
      throw new RangeError(`Series "${id}" needs covariates, without gaps, for each of its steps.`);
    }
    const values = flatten(steps, channels ?? 1, `series "${id}"`);
    return { id, start, length: steps.length, values, covariates: features };
  });
  return { series, channels: channels ?? 1, covariates, interval: 1, timeUnit: 'number' };
}

/** Refuses anything that the panel builders did not make. */
export function checkPanel(panel: Panel): void {
  if (!Array.isArray(panel?.series) || !(panel.series[0]?.values instanceof Float64Array)) {
    throw new TypeError('Expected a panel. Make one with createPanel or panelFromRecords.');
  }
}

/** Throws, naming the series, if any has fewer steps than `least`. */
export function checkLengths(panel: Panel, least: number, need: string, remedy: string): void {
  const short = panel.series.filter(({ length }) => length < least);
  if (short.length === 0) return;
  const names = short.slice(0, 5).map(({ id, length }) => `"${id}" (${length})`);
  throw new RangeError(
    `${need} needs at least ${least} steps in every series, but ${short.length} ` +
      `${short.length === 1 ? 'has' : 'have'} fewer: ${names.join(', ')}` +
      `${short.length > 5 ? ', …' : ''}. Leave those out, or ${remedy}.`,
  );
}

/** The panel without the last `steps` steps of each series: what to train on before a back-test. */
export function holdOut(panel: Panel, steps: number): Panel {
  checkPanel(panel);
  checkNumber('steps', steps, { whole: true, atLeast: 0 });
  checkLengths(panel, steps + 1, `Holding out ${steps} steps`, 'hold out fewer');
  const series = panel.series.map((one) => {
    const length = one.length - steps;
    return { ...one, length, values: one.values.subarray(0, length * panel.channels) };
  });
  return { ...panel, series };
}

/** The time of a step, as the user would write it: a number, or milliseconds since 1970. */
export function timeOf({ interval, timeUnit }: Panel, { start }: Series, step: number): number {
  const time = start + step * interval;
  return timeUnit === 'month' ? new Date(0).setUTCFullYear(0, time) : time;
}
