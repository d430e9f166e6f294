import { MIN_DELTA } from '../validate';
import {
  composeChain,
  type Direction,
  discretise,
  type Factor,
  infiniteMass,
  tiltForEpsilon,
} from './pass';
import { type Focus, MAX_LOSS, planFor, spreadOf, totalSteps } from './plan';
import { compounding, directionsOf, MAX_PASSES, singleCurve, toleranceFor } from './query';

/** An upper bound on δ for the composition of `factors`. It is never below `MIN_DELTA`. */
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
  // δ is steep in ε, so even a long schedule needs a fine grid.
  const tolerance = Math.min(toleranceFor(factors), 2e-4);
  let focus: Focus = { epsilon: Math.max(epsilon, spread), delta: 1e-9, tilt: 0 };
  let best = 1;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const plan = planFor(focus, steps, spread, tolerance);
    const deltas = discretise(factors, directions, plan.dotsOf).map((chain) => {
      const tilt = tiltForEpsilon(chain, epsilon, plan.tilts);
      const lattice = { spacing: plan.spacing, tilt, steps };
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
