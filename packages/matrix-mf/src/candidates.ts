import type { SamplingLaw } from '@privgrad/core';
import type { NoisePlan } from './noise/stage';
import { bltFromLogits, optimizeBltLogits } from './optimize/blt';
import { optimalStrategy } from './optimize/dense';
import { optimizeCoefficients, toeplitzObjective } from './optimize/toeplitz';
import { identityStrategy } from './strategy/families';
import type { Participation } from './strategy/sensitivity';
import type { Strategy } from './strategy/strategy';

/** The families that are built to fit a run. */
export const FAMILIES = ['auto', 'independent', 'banded', 'blt', 'tree', 'dense'] as const;

/** A family of strategies; `auto` is the best of them for the run. */
export type Family = (typeof FAMILIES)[number];

/** What the user asked for. */
export interface Request {
  readonly strategy: Family | Strategy;
  readonly bands?: number;
  readonly buffers?: number;
  /** How many copies of the model fit within the memory limit. */
  readonly copies: number;
}

/** Each band costs a pass over the model at every step, and a BLT does as well beyond this. */
const MAX_BANDS = 64;
/** Bounds steps × bands × iterations in a search. */
const SEARCH_WORK = 2e8;

/** The bands worth trying, up to `most`: the powers of two, and the widest that fits. */
export function bandChoices({ bands, copies }: Request, most: number): number[] {
  if (bands !== undefined) return [bands];
  const widest = Math.max(1, Math.min(most, copies + 1, MAX_BANDS));
  const choices = [];
  for (let p = 2; p < widest; p *= 2) choices.push(p);
  return [...choices, widest];
}

/** The least number of steps between two of a unit's steps, in the laws that can use that. */
function periodOf(law: SamplingLaw): number {
  if (law.kind === 'cyclic-poisson') return law.groups;
  if (law.kind === 'balls-in-bins') return law.bins;
  return law.kind === 'epochs' ? law.stepsPerEpoch : 1;
}

/** The plans to compare for a law. Some may be ones that the law refuses. */
export function candidatesFor(request: Request, law: SamplingLaw, horizon: number): NoisePlan[] {
  const { strategy: family, copies } = request;
  if (typeof family !== 'string') return [{ strategy: family, restarts: false }];
  const independent: NoisePlan = { strategy: identityStrategy(horizon), restarts: false };
  const period = Math.min(periodOf(law), horizon);
  const capped = law.kind === 'epochs' || law.kind === 'balls-in-bins';
  // In a new order a unit's steps can be neighbours, so each epoch gets noise of its own.
  const restarts = law.kind === 'epochs' && !law.sameOrder && period < horizon;
  const steps = restarts ? period : horizon;
  const participation: Participation = { kind: 'fixed-epochs', stepsPerEpoch: period };
  const objective = toeplitzObjective({ steps, participation }, horizon / steps);

  const banded = (): Strategy[] => {
    const choices = bandChoices(request, period);
    // Only under balls-in-bins can fewer bands be better, by being amplified more.
    return (law.kind === 'balls-in-bins' ? choices : choices.slice(-1)).map((bands) => {
      if (request.bands !== undefined && steps * bands > SEARCH_WORK) {
        throw new RangeError(
          `${bands} bands over ${steps} steps are too many to optimise. Use strategy: 'blt'.`,
        );
      }
      const iterations = Math.min(300, Math.floor(SEARCH_WORK / (steps * bands)));
      const coefficients = optimizeCoefficients(objective, bands, 0, iterations);
      return { family: 'toeplitz', steps, coefficients };
    });
  };
  const blt = (): Strategy => {
    const buffers = request.buffers ?? Math.max(1, Math.min(4, copies));
    return { family: 'blt', steps, ...bltFromLogits(optimizeBltLogits(objective, buffers)) };
  };
  const plans = (strategies: Strategy[]): NoisePlan[] =>
    strategies.map((strategy) => ({ strategy, restarts }));

  switch (family) {
    case 'independent':
      return [independent];
    case 'banded':
      if (periodOf(law) > 1 || capped || request.bands === 1) return plans(banded());
      // Asking for bands must not quietly give none: this plan is refused, with the reason.
      return plans([{ family: 'toeplitz', steps, coefficients: [1, 0.5].slice(0, steps) }]);
    case 'blt':
      return plans([blt()]);
    case 'tree':
      return plans([{ family: 'tree', steps, decoder: 'online' }]);
    case 'dense':
      return plans([optimalStrategy({ steps })]);
    case 'auto': {
      if (copies === 0 || (period === 1 && !capped)) return [independent];
      const short = capped && period === horizon && horizon <= Math.min(MAX_BANDS, copies + 1);
      const dense = short ? [optimalStrategy({ steps })] : [];
      // In order of memory, roughly, so that a tie goes to the smaller.
      return [independent, ...plans([...(capped ? [blt()] : []), ...banded(), ...dense])];
    }
  }
}
