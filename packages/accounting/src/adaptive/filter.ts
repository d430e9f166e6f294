import type { Accountant } from '../accountant';
import { composeMechanisms } from '../compose';
import type { Mechanism } from '../events';
import { pldAccountant } from '../pld/accountant';
import { checkDelta } from '../validate';
import { gaussianOf, gdpBound, isGaussian } from './gdp';

/** How δ is divided between the two filters. The parts add up to 1. */
const DELTA_SHARES = { gaussian: 0.92, tails: 0.05, firstInSum: 0.015, laterInSum: 0.015 };

/** The part of an allowance for the later plan at `index`: 1/2, 1/6, 1/12… They add up to 1. */
const partOf = (index: number): number => 1 / ((index + 1) * (index + 2));

/** The plans, each read under the adjacency that they share. */
function aligned(plans: readonly Mechanism[]): Mechanism[] {
  const { adjacency } = composeMechanisms(plans);
  return plans.map(({ event }) => ({ adjacency, event }));
}

/** Accounts for plans of which each may be chosen after seeing the results of those before it. */
export interface PlanFilter {
  /**
   * The least ε within which the filter admits these plans. One plan gets its exact ε.
   *
   * Guarantee: fix (ε, δ) and the first plan. If a later plan runs only when this figure, with that
   * plan included, is at most ε, then all the plans together are (ε, δ)-private, however the later
   * ones were chosen. The adjacency must not depend on any result.
   */
  epsilon(plans: readonly Mechanism[], delta: number): number;
  /** The ε to report: that of `epsilon`, or the exact one if the plans add up to one Gaussian. */
  total(plans: readonly Mechanism[], delta: number): number;
  /** The chance of outright failure that a plan may have, if `earlier` plans came before it. */
  spareDelta(earlier: number, delta: number): number;
  /** An ε at which any next plan is admitted, if it is (ε, `spareDelta`)-private. It may be ≤ 0. */
  spareEpsilon(plans: readonly Mechanism[], epsilon: number, delta: number): number;
}

/**
 * A privacy filter for whole plans, such as training runs. Composing their loss distributions is not
 * valid once results steer the choice of plans (Tran, Koskela, Räisä and Honkela, "f-Differential
 * Privacy Filters: Validity and Approximate Solutions"). The first plan depends on no result, so it
 * keeps its exact curve. The later ones pass if either of two filters admits them all:
 *
 * - Gaussian DP (Smith and Thakurta, "Fully Adaptive Composition for Gaussian Differential
 *   Privacy"). Each is bounded by a μ outside a small tail, and the μ² add up.
 * - The plain sum of their ε and δ, which suits Laplace noise, searches and Rényi bounds.
 *
 * Every history is admitted whole by one of the two, so the δ of their union is at most the sum of
 * theirs. The filter remembers its work, so keep it while calibrating.
 */
export function planFilter(accountant: Accountant = pldAccountant()): PlanFilter {
  const known = new Map<string, number>();
  const remembered = (kind: 'epsilon' | 'mu', plan: Mechanism, delta: number): number => {
    const key = JSON.stringify([kind, plan, delta]);
    if (!known.has(key)) {
      known.set(
        key,
        kind === 'mu' ? gdpBound(plan, delta, accountant) : accountant.epsilon(plan, delta),
      );
    }
    return known.get(key)!;
  };

  function byGaussianFilter([first, ...later]: readonly Mechanism[], delta: number): number {
    const mus = later.map((plan, i) =>
      remembered('mu', plan, DELTA_SHARES.tails * partOf(i) * delta),
    );
    const mu = mus.reduce((sum, each) => Math.hypot(sum, each), 0);
    if (mu === Infinity) return Infinity;
    const both = composeMechanisms([first, gaussianOf(mu, first.adjacency)]);
    return accountant.epsilon(both, DELTA_SHARES.gaussian * delta);
  }

  /** It gives up, with a result of `enough` or more, once it cannot be the lesser bound. */
  function bySum([first, ...later]: readonly Mechanism[], delta: number, enough: number): number {
    return later.reduce(
      (sum, plan, i) =>
        sum >= enough
          ? sum
          : sum + remembered('epsilon', plan, DELTA_SHARES.laterInSum * partOf(i) * delta),
      remembered('epsilon', first, DELTA_SHARES.firstInSum * delta),
    );
  }

  function epsilon(plans: readonly Mechanism[], delta: number): number {
    checkDelta(delta);
    if (plans.length < 2) return accountant.epsilon(composeMechanisms(plans), delta);
    const gaussian = byGaussianFilter(aligned(plans), delta);
    return Math.min(gaussian, bySum(aligned(plans), delta, gaussian));
  }

  return {
    epsilon,
    total: (plans, delta) =>
      plans.every(isGaussian)
        ? accountant.epsilon(composeMechanisms(plans), delta)
        : epsilon(plans, delta),
    spareDelta: (earlier, delta) =>
      earlier === 0 ? delta : DELTA_SHARES.laterInSum * partOf(earlier - 1) * delta,
    spareEpsilon: (plans, limit, delta) =>
      plans.length === 0 ? limit : (1 - 1e-9) * limit - bySum(aligned(plans), delta, limit),
  };
}
