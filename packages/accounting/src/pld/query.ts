import { addCurve, worseCurve } from '../profiles/sampled';
import { PROFILE_ERROR } from './dots';
import type { Direction, Factor } from './pass';
import { totalSteps } from './plan';

export const MAX_PASSES = 8;

/**
 * The relative error in ε to aim at: well under what one more step adds, down to 1.4e-5. It gives
 * way where there is much to compute.
 */
export function toleranceFor(factors: readonly Factor[]): number {
  const costly = factors.some((factor) => factor.costly);
  const wanted = costly ? 3e-4 : Math.min(3e-4, 0.2 / totalSteps(factors));
  return Math.min(1e-3, Math.max(wanted, 1.4e-5 * factors.length));
}

export function directionsOf(factors: readonly Factor[], only?: Direction): Direction[] {
  if (only) return [only];
  return factors.some(({ profile }) => profile.add) ? ['remove', 'add'] : ['remove'];
}

/** The curve of a composition of one step, which needs no grid. */
export function singleCurve(
  factors: readonly Factor[],
  only?: Direction,
): ((epsilon: number) => number) | undefined {
  if (factors.length !== 1 || factors[0].count !== 1) return undefined;
  const { profile } = factors[0];
  const curve = only === 'add' ? addCurve(profile) : only ? profile.remove : worseCurve(profile);
  return (epsilon) => curve(epsilon) * (1 + PROFILE_ERROR);
}

/** Covers the relative error of each step's masses, which compounds. */
export function compounding(steps: number): number {
  return 1 + 1e-9 + 1e-13 * steps;
}
