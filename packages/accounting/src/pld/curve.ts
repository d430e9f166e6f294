import { composedEpsilon } from './epsilon';
import { composeChain, discretise, type Factor, infiniteMass, tiltForEpsilon } from './pass';
import { MAX_LOSS, planFor, spreadOf, totalSteps } from './plan';
import { compounding, directionsOf, singleCurve } from './query';

const TOLERANCE = 5e-4;

/**
 * Upper bounds on δ at every ε, from one set of compositions. They are tight from ε = 0 to where δ
 * falls to `floor`.
 */
export function composedCurve(
  factors: readonly Factor[],
  floor: number,
): (epsilon: number) => number {
  const single = singleCurve(factors);
  if (single) return single;
  const end = Math.min(composedEpsilon(factors, floor), MAX_LOSS);
  const steps = totalSteps(factors);
  const plan = planFor(
    { epsilon: end, delta: floor, tilt: 0 },
    steps,
    spreadOf(factors),
    TOLERANCE,
  );
  const curves = discretise(factors, directionsOf(factors), plan.dotsOf).map((chain) => {
    // Each composition is a bound everywhere, but is tight only near the ε that its tilt suits.
    const readings = [0, end / 2, end].map((epsilon) => {
      const tilt = tiltForEpsilon(chain, epsilon, plan.tilts);
      return composeChain(chain, { spacing: plan.spacing, tilt, steps });
    });
    const infinite = infiniteMass(chain);
    return (epsilon: number): number =>
      infinite +
      Math.min(...readings.map(({ known, unknown }) => known(epsilon) + unknown(epsilon)));
  });
  return (epsilon) => Math.max(...curves.map((curve) => curve(epsilon))) * compounding(steps);
}
