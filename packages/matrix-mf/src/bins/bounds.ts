import { gaussianDelta } from '@privgrad/accounting/numerics';
import { lazy } from '../cache';
import { leastAccepted } from '../search';
import { affordableHistories, composePairs, conditionalCurve } from './conditional';
import { stepPairs, type Direction } from './hazards';
import { normsOf, type Mixture } from './mixture';
import { addDivergence, logDeltaOfRenyi, removeCurve } from './renyi';

/** Deterministic upper bounds for one pair at one σ. */
export interface Bounds {
  /** δ(ε) in each direction. */
  remove(epsilon: number): number;
  add(epsilon: number): number;
  /** The Rényi divergence, the larger of both directions. */
  renyi(order: number): number;
}

/** Transitions allowed to each Rényi program: for the guarantee, and for comparing strategies. */
const FULL_WORK = 1e6;
export const QUICK_WORK = 1e5;

/**
 * For a σ, the least of the sound bounds in each direction: the unamplified Gaussian, the Rényi
 * bounds and, given a `failure` probability to spend, conditional composition. The choice uses no
 * data. What does not depend on σ is computed once.
 */
export function boundsOf(
  mixture: Mixture,
  work = FULL_WORK,
): (sigma: number, failure?: number) => Bounds {
  const norms = normsOf(mixture);
  const curveAt = removeCurve(mixture, work);
  const histories = lazy(() => affordableHistories(mixture));

  return (sigma, failure) => {
    if (!(norms.most / sigma ** 2 < 1e12)) {
      return { remove: () => 1, add: () => 1, renyi: () => Infinity };
    }
    const curve = lazy(() => curveAt(sigma));
    const unamplified = (epsilon: number): number =>
      gaussianDelta(epsilon, Math.sqrt(norms.most) / sigma);
    const conditional = (direction: Direction): (() => (epsilon: number) => number) =>
      lazy(() => {
        // Beyond this the history gives the bin away, and the other bounds are as good.
        if (!failure || norms.most / sigma ** 2 > 100 || !histories()) return () => 1;
        const pairs = stepPairs(histories()!, mixture.bins, sigma, failure, direction);
        return conditionalCurve(composePairs(pairs, sigma), failure, direction);
      });
    const [conditionalRemove, conditionalAdd] = [conditional('remove'), conditional('add')];
    // The proof of the Rényi bound for `add` bounds the loss itself, by Jensen's inequality: it is
    // at most this offset plus the loss of a Gaussian at the mean of the means.
    const offset = (norms.mean * (1 + 1e-12) - norms.ofMean) / (2 * sigma ** 2);

    return {
      remove(epsilon) {
        let log = 0;
        curve().forEach((divergence, order) => {
          if (order >= 2) log = Math.min(log, logDeltaOfRenyi(order, divergence, epsilon));
        });
        return Math.min(Math.exp(log), unamplified(epsilon), conditionalRemove()(epsilon));
      },
      add: (epsilon) =>
        Math.min(
          gaussianDelta(epsilon - offset, Math.sqrt(norms.ofMean) / sigma),
          unamplified(epsilon),
          conditionalAdd()(epsilon),
        ),
      renyi(order) {
        const remove = curve()[Math.max(2, Math.ceil(order))] ?? Infinity;
        const amplified = Math.max(remove, addDivergence(norms, sigma, order));
        return Math.min(amplified, (order * norms.most) / (2 * sigma ** 2));
      },
    };
  };
}

/** The larger of the two directions. */
export function deltaOf(bounds: Bounds, epsilon: number): number {
  return Math.max(bounds.remove(epsilon), bounds.add(epsilon));
}

/** The least ε at which a falling curve has been seen to meet `delta`. */
export function epsilonOf(curve: (epsilon: number) => number, delta: number): number {
  return curve(0) <= delta ? 0 : leastAccepted((epsilon) => curve(epsilon) <= delta, 1e-9);
}
