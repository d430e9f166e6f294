import { checkNumber } from '@privgrad/core';

/**
 * What must stay hidden, always within ONE series: the value of one time step (`event`), of a run
 * of adjacent steps, of any few steps, or all its values (`series`).
 */
export type PrivacyUnit =
  'event' | { readonly adjacentSteps: number } | { readonly anySteps: number } | 'series';

/** How many steps of one series may change, and whether they must be adjacent. */
export interface Change {
  readonly steps: number;
  readonly adjacent: boolean;
}

/** Checks a unit and says what it lets change. */
export function changeOf(unit: PrivacyUnit): Change {
  if (unit === 'event') return { steps: 1, adjacent: true };
  if (unit === 'series') return { steps: Infinity, adjacent: true };
  const [[name, steps] = [], ...others] =
    typeof unit === 'object' ? Object.entries(unit ?? {}) : [];
  if ((name !== 'adjacentSteps' && name !== 'anySteps') || others.length > 0) {
    throw new TypeError(
      'unit must say what is to stay hidden: "event" (one time step), { adjacentSteps: n }, ' +
        '{ anySteps: n } or "series" (a whole series). Choose all that one person can affect.',
    );
  }
  checkNumber(name, steps, { whole: true, above: 0 });
  return { steps: steps as number, adjacent: name === 'adjacentSteps' };
}

/** The most of a series' `windows` that hold a changed step, if each spans `span` steps. */
export function affectedWindows(
  { steps, adjacent }: Change,
  span: number,
  windows: number,
): number {
  return Math.min(windows, adjacent ? span + steps - 1 : span * steps);
}

/** The unit in words that follow "replacing". */
export function describeChange({ steps, adjacent }: Change, maxChange?: number): string {
  let what = `the values at any ${steps} ${adjacent ? 'adjacent ' : ''}time steps of one series`;
  if (steps === 1) what = 'the value at any one time step of one series';
  if (steps === Infinity) what = 'all the values of any one series';
  return maxChange === undefined ? what : `${what}, changing each by at most ${maxChange},`;
}
