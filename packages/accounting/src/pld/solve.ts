import { bisect, epsilonOfCurve } from '../numerics/search';
import { addCurve, worseCurve } from '../profiles/sampled';
import { MIN_DELTA } from '../validate';
import { lowerDots, PROFILE_ERROR } from './dots';
import {
  composeChain,
  type Direction,
  discretise,
  type Factor,
  infiniteMass,
  tiltForDelta,
  tiltForEpsilon,
} from './pass';
import { type Focus, MAX_LOSS, planFor, spreadOf, survey, totalSteps } from './plan';

const EPSILON_TOLERANCE = 5e-4;
/** δ is steep in ε, so it needs a finer grid for a like accuracy. */
const DELTA_TOLERANCE = 1e-4;
const MAX_PASSES = 8;

function directionsOf(factors: readonly Factor[], only: Direction | undefined): Direction[] {
  if (only) return [only];
  return factors.some(({ profile }) => profile.add) ? ['remove', 'add'] : ['remove'];
}

/** One step needs no grid. */
function singleCurve(
  factors: readonly Factor[],
  only: Direction | undefined,
): ((epsilon: number) => number) | undefined {
  if (factors.length !== 1 || factors[0].count !== 1) return undefined;
  const { profile } = factors[0];
  const curve = only === 'add' ? addCurve(profile) : only ? profile.remove : worseCurve(profile);
  return (epsilon) => curve(epsilon) * (1 + PROFILE_ERROR);
}

/** Covers the relative error of each step's masses, which compounds. */
function compounding(steps: number): number {
  return 1 + 1e-9 + 1e-13 * steps;
}

/**
 * An upper bound on ε for the composition of `factors`. Every pass gives one; a pass is repeated,
 * with a better focus, when its result shows that its plan was too coarse.
 */
export function composedEpsilon(
  factors: readonly Factor[],
  delta: number,
  only?: Direction,
): number {
  if (factors.length === 0) return 0;
  const single = singleCurve(factors, only);
  if (single) return epsilonOfCurve(single, delta, 1e300);
  const directions = directionsOf(factors, only);
  const [steps, spread] = [totalSteps(factors), spreadOf(factors)];
  let focus = survey(factors, directions, delta);
  let best = Infinity;
  for (let pass = 0; pass < MAX_PASSES && focus.epsilon <= MAX_LOSS; pass++) {
    const plan = planFor(focus, steps, spread, EPSILON_TOLERANCE);
    const results = discretise(factors, directions, plan.dotsOf).map((chain) => {
      const left = delta / compounding(steps) - infiniteMass(chain);
      if (!(left > 0)) return { epsilon: Infinity, tilt: 0, blurred: false };
      const attempt = (tilt: number): { epsilon: number; tilt: number; blurred: boolean } => {
        const lattice = { spacing: plan.spacing, tilt, steps, optimistic: false };
        const { known, unknown } = composeChain(chain, lattice);
        const epsilon = epsilonOfCurve((at) => known(at) + unknown(at), left, 4 * MAX_LOSS);
        return { epsilon, tilt, blurred: epsilon > 0 && unknown(epsilon) > 2e-3 * left };
      };
      let result = attempt(tiltForDelta(chain, left, plan.tilts).tilt);
      // The answer lies far below the Chernoff bound, where a gentler tilt sees more.
      for (let retry = 0; retry < 4 && result.blurred && result.epsilon < Infinity; retry++) {
        const tilt = tiltForEpsilon(chain, result.epsilon, plan.tilts);
        if (tilt > 0.95 * result.tilt) break;
        const again = attempt(tilt);
        if (!(again.epsilon < result.epsilon)) break;
        result = again;
      }
      return result;
    });
    const { epsilon, tilt } = results.reduce((a, b) => (b.epsilon > a.epsilon ? b : a));
    if (epsilon === 0) return 0;
    if (epsilon === Infinity) {
      if (best < Infinity || hopeless(factors, directions, delta)) break;
      focus = { epsilon: 16 * plan.ceiling, delta, tilt: 0 };
      continue;
    }
    best = Math.min(best, epsilon);
    focus = { epsilon: best, delta, tilt };
    const wanted = planFor(focus, steps, spread, EPSILON_TOLERANCE);
    if (wanted.spacing > 0.6 * plan.spacing && best < 1.5 * plan.scale) break;
  }
  return best;
}

/** Whether the losses beyond every grid use up δ by themselves. */
function hopeless(factors: readonly Factor[], directions: Direction[], delta: number): boolean {
  return directions.some((direction) => {
    let logFinite = 0;
    for (const { profile, count } of factors) {
      const curve = direction === 'add' ? addCurve(profile) : profile.remove;
      logFinite += count * Math.log1p(-Math.min(1, curve(MAX_LOSS)));
    }
    return -Math.expm1(logFinite) >= delta;
  });
}

/** An upper bound on δ for the composition of `factors`. */
export function composedDelta(
  factors: readonly Factor[],
  atEpsilon: number,
  only?: Direction,
): number {
  if (factors.length === 0) return 0;
  const single = singleCurve(factors, only);
  if (single) return Math.min(1, Math.max(single(atEpsilon), MIN_DELTA));
  const epsilon = Math.min(atEpsilon, MAX_LOSS);
  const directions = directionsOf(factors, only);
  const [steps, spread] = [totalSteps(factors), spreadOf(factors)];
  let focus: Focus = { epsilon: Math.max(epsilon, spread), delta: 1e-9, tilt: 0 };
  let best = 1;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const plan = planFor(focus, steps, spread, DELTA_TOLERANCE);
    const deltas = discretise(factors, directions, plan.dotsOf).map((chain) => {
      const tilt = tiltForEpsilon(chain, epsilon, plan.tilts);
      const lattice = { spacing: plan.spacing, tilt, steps, optimistic: false };
      const { known, unknown } = composeChain(chain, lattice);
      return (infiniteMass(chain) + known(epsilon) + unknown(epsilon)) * compounding(steps);
    });
    const delta = Math.max(...deltas);
    if (delta < best) best = delta;
    if (best > 0.01 * focus.delta || best <= MIN_DELTA) break;
    // The tails that the plan cut off may be most of this result.
    focus = { ...focus, delta: Math.max(best * 1e-8, MIN_DELTA) };
  }
  return Math.max(best, MIN_DELTA);
}

/** A lower bound on the ε of the composition, if every profile is exact. */
export function optimisticComposedEpsilon(factors: readonly Factor[], delta: number): number {
  const upper = composedEpsilon(factors, delta);
  if (upper === 0) return 0;
  // No composition hides more than any one of its steps.
  let best = 0;
  for (const { profile } of factors) {
    const curve = worseCurve(profile);
    const passes = (epsilon: number): boolean => curve(epsilon) * (1 - 1e-4) <= delta;
    if (!passes(best)) best = bisect(passes, best, Math.min(upper, MAX_LOSS)).failing;
  }
  if (upper === Infinity || singleCurve(factors, undefined)) return best;
  const [steps, spread] = [totalSteps(factors), spreadOf(factors)];
  const plan = planFor({ epsilon: upper, delta, tilt: 0 }, steps, spread, 1e-5);
  const chains = discretise(factors, directionsOf(factors, undefined), (curve) =>
    lowerDots(curve, plan.dotsOf(curve)),
  );
  for (const chain of chains) {
    const tilt = tiltForEpsilon(chain, upper, [
      plan.tilts[0],
      tiltForDelta(chain, delta, plan.tilts).tilt + plan.tilts[0],
    ]);
    const lattice = { spacing: plan.spacing, tilt, steps, optimistic: true };
    const { known, unknown } = composeChain(chain, lattice);
    const passes = (at: number): boolean => !(known(at) - unknown(at) > delta * compounding(steps));
    // Far below the answer the slack swamps the masses, so search downwards from above.
    let gap = 1e-3 * upper;
    while (gap < upper && passes(upper - gap)) gap *= 1.5;
    if (gap < upper) best = Math.max(best, bisect(passes, upper - gap, upper).failing);
  }
  return best;
}
