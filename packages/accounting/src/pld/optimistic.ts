import { bisect } from '../numerics/search';
import { worseCurve } from '../profiles/sampled';
import { lowerDots } from './dots';
import { composedEpsilon } from './epsilon';
import { composeChain, discretise, type Factor, tiltForDelta, tiltForEpsilon } from './pass';
import { MAX_LOSS, type Plan, planFor, spreadOf, totalSteps } from './plan';
import { compounding, directionsOf, singleCurve, toleranceFor } from './query';

/** The largest ε of any one step. No composition hides more than that. */
function stepwiseEpsilon(factors: readonly Factor[], delta: number, upper: number): number {
  let best = 0;
  for (const { profile } of factors) {
    const curve = worseCurve(profile);
    const passes = (epsilon: number): boolean => curve(epsilon) * (1 - 1e-4) <= delta;
    if (!passes(best)) best = bisect(passes, best, Math.min(upper, MAX_LOSS)).failing;
  }
  return best;
}

/** A lower bound on one plan's grid. It is at least `best`, a bound that is already known. */
function lowerBound(
  factors: readonly Factor[],
  delta: number,
  plan: Plan,
  best: number,
  upper: number,
): number {
  const steps = totalSteps(factors);
  const chains = discretise(factors, directionsOf(factors), (curve) =>
    lowerDots(curve, plan.dotsOf(curve)),
  );
  const optimistic = { drift: 5e-4 * upper };
  const tilts = [plan.tilts[0], Math.min(plan.tilts[1], 2e3 / upper)] as const;
  for (const chain of chains) {
    const chernoff = tiltForDelta(chain, delta, tilts);
    if (chernoff.epsilon <= best) continue;
    const tilt = Math.min(chernoff.tilt, tiltForEpsilon(chain, upper, tilts));
    const { known, unknown } = composeChain(chain, {
      spacing: plan.spacing,
      tilt,
      steps,
      optimistic,
    });
    const passes = (at: number): boolean => !(known(at) - unknown(at) > delta * compounding(steps));
    // Far below the answer the slack swamps the masses, so search downwards from above.
    let gap = 1e-3 * upper;
    while (gap < upper && passes(upper - gap)) gap *= 1.2;
    if (gap < upper) best = Math.max(best, bisect(passes, upper - gap, upper).failing);
  }
  return best;
}

/** A lower bound on the ε of the composition, if every profile is exact. */
export function optimisticComposedEpsilon(factors: readonly Factor[], delta: number): number {
  const upper = composedEpsilon(factors, delta);
  if (upper === 0) return 0;
  const stepwise = stepwiseEpsilon(factors, delta, upper);
  if (upper === Infinity || singleCurve(factors)) return stepwise;
  const [steps, spread] = [totalSteps(factors), spreadOf(factors)];
  const tolerance = Math.max(1e-4, toleranceFor(factors) / 3);
  const focus = { epsilon: upper, delta, tilt: 0 };
  const plan = planFor(focus, steps, spread, tolerance);
  const first = lowerBound(factors, delta, plan, stepwise, upper);
  // Tangents collapse if most of a step's loss lies within a cell or two of 0.
  const resolving = Math.max(spread / Math.sqrt(steps) / 500, 1e-12 * upper);
  if (first > 0.995 * upper || resolving > plan.spacing / 2) return first;
  return lowerBound(
    factors,
    delta,
    planFor(focus, steps, spread, tolerance, resolving),
    first,
    upper,
  );
}
