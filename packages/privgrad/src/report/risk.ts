import { type Accountant, composeMechanisms, tradeOffCurve } from '@privgrad/accounting';
import { bisect } from '@privgrad/accounting/numerics';
import { type PrivacyReport, plansOf } from '@privgrad/core';
import { totalEpsilon } from './bounds';

/** The least rate of misses that a test can have at a rate of false alarms. */
type TradeOff = (falseAlarms: number) => number;

/** Upper bounds on what any test between two neighbouring data sets can achieve. */
export interface Risk {
  /** The chance of a right guess, if both data sets are equally likely. */
  readonly accuracy: number;
  /** The true-positive rate at a false-positive rate. */
  detection(falseAlarms: number): number;
}

/** Where a filtered total is computed. Each δ costs a composition, so there are few. */
const FILTER_DELTAS = [
  0.9, 0.7, 0.5, 0.35, 0.25, 0.17, 0.11, 0.07, 0.04, 0.02, 0.01, 5e-3, 2.5e-3, 1.2e-3, 6e-4, 2e-4,
];

/** What follows from P(S) ≤ e^ε·Q(S) + δ, in both directions. */
const tradeOffOfPair =
  (epsilon: number, delta: number): TradeOff =>
  (falseAlarms) =>
    epsilon === Infinity
      ? 0
      : Math.max(
          1 - delta - Math.exp(epsilon + Math.log(falseAlarms)),
          Math.exp(-epsilon) * (1 - delta - falseAlarms),
        );

function tradeOffsOfLedger(report: PrivacyReport, accountant: Accountant): TradeOff[] {
  const { entries } = report;
  const plans = plansOf(entries);
  if (plans.length < 2) {
    // A smaller δ costs a composition of its own, and shapes the curve only at rates below those shown.
    const epsilon: Accountant['epsilon'] = (mechanism, delta) =>
      delta < Math.min(report.delta, 1e-5) ? Infinity : accountant.epsilon(mechanism, delta);
    return [tradeOffCurve(composeMechanisms(plans), { accountant: { ...accountant, epsilon } })];
  }
  const total = totalEpsilon(accountant);
  return FILTER_DELTAS.map((delta) => tradeOffOfPair(total(entries, delta), delta));
}

/**
 * The risk from the ledger's trade-off curve, or from the report's (ε, δ) alone with no accountant.
 *
 * Guarantee: upper bounds, under the assumptions of the report's total, and never above those that
 * (ε, δ) gives.
 */
export function riskOf(report: PrivacyReport, accountant?: Accountant): Risk {
  const tradeOffs = [
    tradeOffOfPair(report.epsilon, report.delta),
    ...(accountant ? tradeOffsOfLedger(report, accountant) : []),
  ];
  const misses: TradeOff = (falseAlarms) => Math.max(0, ...tradeOffs.map((f) => f(falseAlarms)));
  return {
    // The curve is convex and symmetric, so the best test errs equally often in both ways.
    accuracy: bisect((accuracy) => misses(1 - accuracy) >= 1 - accuracy, 0, 1).passing,
    detection: (falseAlarms) => 1 - misses(falseAlarms),
  };
}
