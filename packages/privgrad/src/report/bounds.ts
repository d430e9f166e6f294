import { type Accountant, type Mechanism, planFilter } from '@privgrad/accounting';
import { bisect } from '@privgrad/accounting/numerics';
import { type LedgerEntry, plansOf } from '@privgrad/core';

/** e^ε must stay finite. */
const LARGEST_EPSILON = 600;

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
      const passes = (epsilon: number): boolean => curve(epsilon) <= delta;
      return passes(0) ? 0 : bisect(passes, 0, LARGEST_EPSILON).passing;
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
