import { type NumberRange, type RunContext, type Stages, checkNumber } from '@privgrad/core';
import type { Json } from '@privgrad/accounting';

/**
 * A factor for each step: a list, or a function of the step (from 0) and the number of steps. It
 * is read in full before training starts, so it cannot follow the run.
 */
export type Factors = readonly number[] | ((step: number, steps: number) => number);

/** The part of a plugin's settings that describes its factors. */
export function describeFactors(owner: string, factors: Factors): Json {
  if (typeof factors === 'function') return String(factors);
  if (Array.isArray(factors)) return [...factors];
  throw new TypeError(`${owner} needs factors: a list of numbers, or (step, steps) => number.`);
}

/** Fixes the factors of one run. `stages` refuses to resume a run that had other factors. */
export function tabulate(
  owner: string,
  factors: Factors,
  { steps }: RunContext,
  range: NumberRange = { above: 0 },
): { at(step: number): number; stages: Stages } {
  if (typeof factors !== 'function' && factors.length !== steps) {
    throw new RangeError(
      `${owner} has ${factors.length} factors, but the run has ${steps} steps. Give one for each ` +
        'step, or a function.',
    );
  }
  const table = Array.from({ length: steps }, (_, step) =>
    checkNumber(
      `The factor of ${owner} at step ${step}`,
      typeof factors === 'function' ? factors(step, steps) : factors[step],
      range,
    ),
  );
  return {
    at(step) {
      if (step >= steps) throw new RangeError(`${owner} ends after ${steps} steps.`);
      return table[step];
    },
    stages: {
      save: () => ({ factors: table }),
      restore(state) {
        if (String(state.factors) !== String(table)) {
          throw new Error(`${owner} has other factors than in the saved run. Use the same ones.`);
        }
      },
    },
  };
}
