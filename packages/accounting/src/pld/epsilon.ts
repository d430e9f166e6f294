import { epsilonOfCurve } from '../numerics/search';
import { addCurve } from '../profiles/sampled';
import {
  type Chain,
  composeChain,
  type Direction,
  discretise,
  type Factor,
  infiniteMass,
  tiltForDelta,
  tiltForEpsilon,
} from './pass';
import { type Focus, MAX_LOSS, type Plan, planFor, spreadOf, survey, totalSteps } from './plan';
import { compounding, directionsOf, MAX_PASSES, singleCurve, toleranceFor } from './query';

const ROUGH_TOLERANCE = 2e-3;

/** An upper bound on one direction's ε, and the tilt that gave it. */
function chainEpsilon(chain: Chain, delta: number, plan: Plan, steps: number): Focus {
  const left = delta / compounding(steps) - infiniteMass(chain);
  if (!(left > 0)) return { epsilon: Infinity, delta, tilt: 0 };
  const attempt = (tilt: number): Focus & { blurred: boolean } => {
    const lattice = { spacing: plan.spacing, tilt, steps };
    const { known, unknown } = composeChain(chain, lattice);
    const epsilon = epsilonOfCurve((at) => known(at) + unknown(at), left, 4 * MAX_LOSS);
    return { epsilon, delta, tilt, blurred: epsilon > 0 && unknown(epsilon) > 2e-3 * left };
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

/**
 * An upper bound for each direction. Every pass gives one; a pass is repeated, with a better focus,
 * when its result shows that its plan was too coarse or too narrow.
 */
function refine(
  factors: readonly Factor[],
  directions: Direction[],
  focus: Focus,
  tolerance: number,
): Focus[] {
  const { delta } = focus;
  const [steps, spread] = [totalSteps(factors), spreadOf(factors)];
  let best: Focus[] = directions.map(() => ({ epsilon: Infinity, delta, tilt: 0 }));
  for (let pass = 0; pass < MAX_PASSES && focus.epsilon <= MAX_LOSS; pass++) {
    const plan = planFor(focus, steps, spread, tolerance);
    best = discretise(factors, directions, plan.dotsOf)
      .map((chain) => chainEpsilon(chain, delta, plan, steps))
      .map((result, i) => (result.epsilon < best[i].epsilon ? result : best[i]));
    focus = best.reduce((a, b) => (b.epsilon > a.epsilon ? b : a));
    if (focus.epsilon === Infinity) {
      if (hopeless(factors, directions, delta)) break;
      focus = { epsilon: 16 * plan.ceiling, delta, tilt: 0 };
      continue;
    }
    const wanted = planFor(focus, steps, spread, tolerance);
    const settled = wanted.spacing > 0.4 * plan.spacing && focus.epsilon < 1.5 * plan.scale;
    if (settled || focus.epsilon === 0) break;
  }
  return best;
}

/** An upper bound on ε for the composition of `factors`. */
export function composedEpsilon(
  factors: readonly Factor[],
  delta: number,
  only?: Direction,
): number {
  if (factors.length === 0) return 0;
  const single = singleCurve(factors, only);
  if (single) return epsilonOfCurve(single, delta, 1e300);
  const directions = directionsOf(factors, only);
  const tolerance = toleranceFor(factors);
  // A rough pass pays for itself only before a much finer one.
  const staged = tolerance < ROUGH_TOLERANCE / 10;
  const start = survey(factors, directions, delta);
  const bounds = refine(factors, directions, start, staged ? ROUGH_TOLERANCE : tolerance);
  if (!staged) return Math.max(...bounds.map(({ epsilon }) => epsilon));
  const ranked = bounds.map((rough, i) => ({ rough, direction: directions[i] }));
  let worst = 0;
  for (const { rough, direction } of ranked.sort((a, b) => b.rough.epsilon - a.rough.epsilon)) {
    // A direction whose rough bound is already the smaller cannot change the answer.
    if (rough.epsilon <= worst) continue;
    const [fine] = refine(factors, [direction], rough, tolerance);
    worst = Math.max(worst, Math.min(rough.epsilon, fine.epsilon));
  }
  return worst;
}
