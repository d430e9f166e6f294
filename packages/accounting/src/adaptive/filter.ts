import type { Accountant } from '../accountant';
import { composeMechanisms } from '../compose';
import type { Mechanism } from '../events';
import { pldAccountant } from '../pld/accountant';
import { checkDelta } from '../validate';
import { gaussianOf, gdpBound, isGaussian } from './gdp';

/**
 * How δ is divided between the two filters. The shares add up to 1.
 *
 * - `gaussian`: the first plan composed with the Gaussian that bounds the later plans.
 * - `tails`: the events in which a later plan exceeds its Gaussian bound.
 * - `firstInSum`, `laterInSum`: the δ of the first plan, and of the later plans, in the plain sum.
 */
const DELTA_SHARES = { gaussian: 0.92, tails: 0.05, firstInSum: 0.015, laterInSum: 0.015 };

/**
 * The fraction of a share of δ that goes to the later plan at `index`: 1/2, 1/6, 1/12… These add up
 * to 1, so the share is never exceeded however many plans follow.
 */
const fractionFor = (index: number): number => 1 / ((index + 1) * (index + 2));

/** Restates each plan under the adjacency of their composition, so that their bounds can be added. */
function underSharedAdjacency(plans: readonly Mechanism[]): Mechanism[] {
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
  /** The δ that the plain sum allots to the next plan, if `earlier` plans came before it. */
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
 * A sequence of plans is admitted only if one filter admits all of it, so by a union bound the total δ
 * is at most the sum of the two filters' δ. The filter caches its bounds, so reuse it while calibrating.
 */
export function planFilter(accountant: Accountant = pldAccountant()): PlanFilter {
  const cache = new Map<string, number>();
  const cachedBound = (kind: 'epsilon' | 'mu', plan: Mechanism, delta: number): number => {
    const key = JSON.stringify([kind, plan, delta]);
    if (!cache.has(key)) {
      cache.set(
        key,
        kind === 'mu' ? gdpBound(plan, delta, accountant) : accountant.epsilon(plan, delta),
      );
    }
    return cache.get(key)!;
  };

  function byGaussianFilter([first, ...later]: readonly Mechanism[], delta: number): number {
    const mus = later.map((plan, i) =>
      cachedBound('mu', plan, DELTA_SHARES.tails * fractionFor(i) * delta),
    );
    const mu = mus.reduce((sum, each) => Math.hypot(sum, each), 0);
    if (mu === Infinity) return Infinity;
    const both = composeMechanisms([first, gaussianOf(mu, first.adjacency)]);
    return accountant.epsilon(both, DELTA_SHARES.gaussian * delta);
  }

  /** The plain sum of the plans' ε. To save work, it stops adding once the sum reaches `cutoff`. */
  function bySumFilter(
    [first, ...later]: readonly Mechanism[],
    delta: number,
    cutoff: number,
  ): number {
    return later.reduce(
      (sum, plan, i) =>
        sum >= cutoff
          ? sum
          : sum + cachedBound('epsilon', plan, DELTA_SHARES.laterInSum * fractionFor(i) * delta),
      cachedBound('epsilon', first, DELTA_SHARES.firstInSum * delta),
    );
  }

  function epsilon(plans: readonly Mechanism[], delta: number): number {
    checkDelta(delta);
    if (plans.length < 2) return accountant.epsilon(composeMechanisms(plans), delta);
    const gaussian = byGaussianFilter(underSharedAdjacency(plans), delta);
    return Math.min(gaussian, bySumFilter(underSharedAdjacency(plans), delta, gaussian));
  }

  return {
    epsilon,
    total: (plans, delta) =>
      plans.every(isGaussian)
        ? accountant.epsilon(composeMechanisms(plans), delta)
        : epsilon(plans, delta),
    spareDelta: (earlier, delta) =>
      earlier === 0 ? delta : DELTA_SHARES.laterInSum * fractionFor(earlier - 1) * delta,
    spareEpsilon: (plans, limit, delta) =>
      plans.length === 0
        ? limit
        : (1 - 1e-9) * limit - bySumFilter(underSharedAdjacency(plans), delta, limit),
  };
}
