// Reads the times and values of series. Times are public and values are private, so each has its
// own vote on conventions: no value has a say in how a time is read.
import { panelFromRecords } from '@privgrad/forecasting';
import { isDate, isNumber, isValue, numberOf, numberReadings, timeOf } from '../read/cells';
import { stemOf } from './column-roles';
import { isDoubtful, leanOf, settleConventions, settleDecimal } from '../read/conventions';
import { followCycle, periodSteps } from './periods';
import type { PanelOptions } from '../read/options';

/** The cell that holds a value of a series. */
export interface Observation {
  readonly id: string;
  readonly time: Date | number;
  readonly cell: string;
}

/** The labels as dates or step numbers, or undefined if they are text that gives no order. */
export function readTimes(
  labels: readonly string[],
  delimiter: string,
  options: PanelOptions,
): (Date | number)[] | undefined {
  const distinct = [...new Set(labels)];
  const isPlain = (label: string): boolean => isDate(label) || isNumber(label);
  const odd = distinct.find((label) => !isPlain(label));
  if (odd === undefined) {
    const rows = labels.map((label) => [label]);
    const conventions = settleConventions(rows, delimiter, options);
    return labels.map((label) =>
      isDate(label) ? new Date(timeOf(label, conventions)) : numberOf(label, conventions),
    );
  }
  const inOrder = followCycle(distinct) || stemOf(distinct) !== undefined;
  const steps = periodSteps(distinct) ?? (inOrder && new Map(distinct.map((l, t) => [l, t])));
  if (steps) return labels.map((label) => steps.get(label)!);
  if (!distinct.some(isPlain)) return undefined;
  throw new Error(
    `the time "${odd}" is no date or number. Correct it, or give --time or --layout.`,
  );
}

/** The most steps that one protected unit can change; undefined for a whole series. */
function stepsPerUnit({ unit }: PanelOptions): number | undefined {
  if (unit === 'event') return 1;
  if (unit === undefined || unit === 'series') return undefined;
  return 'anySteps' in unit ? unit.anySteps : unit.adjacentSteps;
}

function decimalOf(
  observations: readonly Observation[],
  delimiter: string,
  options: PanelOptions,
): 'point' | 'comma' {
  const doubtful = observations.find(({ cell }) => isDoubtful(numberReadings(cell)))?.cell;
  if (doubtful === undefined) return 'point';
  const steps = stepsPerUnit(options);
  // A panel of the cells' leanings adds them up by series and step exactly as the values will be.
  const ballots = panelFromRecords(
    observations.map(({ id, time, cell }) => ({
      id,
      time: steps === undefined ? 0 : time,
      value: leanOf(numberReadings(cell)),
    })),
    { repeated: 'sum', exactIds: options.exactIds },
  );
  let lead = 0;
  for (const { values } of ballots.series) for (const sum of values) lead += Math.sign(sum) || 0;
  const voters = steps === undefined ? 'series' : 'values';
  return settleDecimal({ lead, doubtful, voters, votesPerUnit: steps ?? 1 }, delimiter);
}

/**
 * The values, with NaN for a gap.
 *
 * Guarantee: a series has one vote on the decimal mark, or a step has if the unit is some steps. So
 * no protected unit changes how the others are read.
 */
export function readValues(
  observations: readonly Observation[],
  delimiter: string,
  options: PanelOptions,
): number[] {
  const decimal = options.decimal ?? decimalOf(observations, delimiter, options);
  return observations.map(({ id, cell }) => {
    const value = numberOf(cell, { decimal, dates: 'dmy' });
    if (!Number.isNaN(value) || isValue(cell)) return value;
    throw new Error(
      `series "${id}" holds "${cell}", which is not a number. Correct it, leave it empty to ` +
        'mark a gap, or give --layout, --time or --skip.',
    );
  });
}
