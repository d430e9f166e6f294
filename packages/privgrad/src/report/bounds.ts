import { type Accountant, type Mechanism, planFilter } from '@privgrad/accounting';
import { type LedgerEntry, plansOf } from '@privgrad/core';

/** e^ε must stay finite. */
const LARGEST_EPSILON = 600;

/** The least x in [0, `high`] that passes, from above. `high` must pass, and so must all above x. */
export function leastPassing(passes: (x: number) => boolean, high: number): number {
  if (passes(0)) return 0;
  let low = 0;
  for (let round = 0; round < 45; round++) {
    const middle = (low + high) / 2;
    if (passes(middle)) high = middle;
    else low = middle;
  }
  return high;
}

/**
 * An accountant that composes each mechanism once, and reads every δ above `floor` from that curve.
 * A composition for each δ can take half a minute for the trade-off curve of one long run.
 *
 * Guarantee: its answers are upper bounds if those of `base` are.
 */
export function curveReading(base: Accountant, floor: number): Accountant {
  const curves = new Map<string, ((epsilon: number) => number) | undefined>();
  const curveOf = (mechanism: Mechanism): ((epsilon: number) => number) | undefined => {
    const key = JSON.stringify(mechanism);
    if (!curves.has(key)) curves.set(key, base.curve?.(mechanism, floor));
    return curves.get(key);
  };
  return {
    ...base,
    epsilon(mechanism, delta) {
      const curve = delta > floor ? curveOf(mechanism) : undefined;
      if (!curve || !(curve(LARGEST_EPSILON) <= delta)) return base.epsilon(mechanism, delta);
      return leastPassing((epsilon) => curve(epsilon) <= delta, LARGEST_EPSILON);
    },
    delta: (mechanism, epsilon) => curveOf(mechanism)?.(epsilon) ?? base.delta(mechanism, epsilon),
    curve: (mechanism, tail) => (tail > floor ? curveOf(mechanism) : base.curve?.(mechanism, tail)),
  };
}

/**
 * The total ε of some entries, as their ledger computes it.
 *
 * Guarantee: plans after the first go through the privacy filter, since results may have chosen them.
 */
export function totalEpsilon(
  accountant: Accountant,
): (entries: readonly LedgerEntry[], delta: number) => number {
  const filter = planFilter(accountant);
  return (entries, delta) => filter.total(plansOf(entries), delta);
}
