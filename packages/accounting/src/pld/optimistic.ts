import { bisect } from '../numerics/search';
import { worseCurve } from '../profiles/sampled';
import { lowerDots } from './dots';
import { composedEpsilon } from './epsilon';
import { composeChain, discretise, type Factor, tiltForDelta, tiltForEpsilon } from './pass';
import { MAX_LOSS, planFor, spreadOf, totalSteps } from './plan';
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

/** A lower bound on the ε of the composition, if every profile is exact. */
export function optimisticComposedEpsilon(factors: readonly Factor[], delta: number): number {
  const upper = composedEpsilon(factors, delta);
  if (upper === 0) return 0;
  let best = stepwiseEpsilon(factors, delta, upper);
  if (upper === Infinity || singleCurve(factors)) return best;
  const steps = totalSteps(factors);
  const tolerance = Math.max(1e-4, toleranceFor(factors));
  const plan = planFor({ epsilon: upper, delta, tilt: 0 }, steps, spreadOf(factors), tolerance);
  const chains = discretise(factors, directionsOf(factors), (curve) =>
    lowerDots(curve, plan.dotsOf(curve)),
  );
  for (const chain of chains) {
    const chernoff = tiltForDelta(chain, delta, plan.tilts);
    if (chernoff.epsilon <= best) continue;
    const tilt = Math.min(chernoff.tilt, tiltForEpsilon(chain, upper, plan.tilts));
    const lattice = { spacing: plan.spacing, tilt, steps, optimistic: true };
    const { known, unknown } = composeChain(chain, lattice);
    const passes = (at: number): boolean => !(known(at) - unknown(at) > delta * compounding(steps));
    // Far below the answer the slack swamps the masses, so search downwards from above.
    let gap = 1e-3 * upper;
    while (gap < upper && passes(upper - gap)) gap *= 1.2;
    if (gap < upper) best = Math.max(best, bisect(passes, upper - gap, upper).failing);
  }
  return best;
}
