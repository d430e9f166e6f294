import type { Accountant } from './accountant';
import type { Mechanism } from './events';
import { pldAccountant } from './pld/accountant';
import { check, checkCount, checkDelta, checkProbability } from './validate';

const MAX_STEPS = 1e7;

/** Options of {@link epsilonByStep}. */
export interface EpsilonByStepOptions {
  /** The first `steps` steps of the run. */
  readonly mechanism: (steps: number) => Mechanism;
  readonly steps: number;
  readonly delta: number;
  /**
   * ε is computed at step counts at most this fraction apart, and the steps between are charged the
   * next one. The default is 0.05; 0 computes every step.
   */
  readonly spacing?: number;
  readonly accountant?: Accountant;
}

/**
 * The ε after each step: entry t is for t steps, from 0 to `steps`. It never falls.
 *
 * Guarantee: each entry is an upper bound, for a run whose length was fixed in advance.
 */
export function epsilonByStep(options: EpsilonByStepOptions): Float64Array {
  const { mechanism, steps, delta, spacing = 0.05, accountant = pldAccountant() } = options;
  checkCount('steps', steps);
  check('steps', steps, steps <= MAX_STEPS, 'at most 1e7');
  checkDelta(delta);
  checkProbability('spacing', spacing);
  const epsilons = new Float64Array(steps + 1);
  // A bound for a run holds for each of its beginnings.
  for (let at = steps, least = Infinity; at >= 0;) {
    least = Math.min(least, accountant.epsilon(mechanism(at), delta));
    const next = Math.min(at - 1, Math.ceil(at / (1 + spacing)));
    epsilons.fill(least, next + 1, at + 1);
    at = next;
  }
  return epsilons;
}

/** The δ at which the curve is touched. They crowd towards 1, where a weak guarantee bends. */
function tangentDeltas(top: number): number[] {
  const deltas: number[] = [];
  for (let logit = 8; logit > -30; logit -= logit > -5 ? 0.25 : 1) {
    deltas.push(top / (1 + Math.exp(-logit)));
  }
  return deltas;
}

/**
 * The trade-off curve: for a test of whether one unit was in the data, the least false-negative
 * rate that it can have at a given false-positive rate.
 *
 * Guarantee: a lower bound on the errors of every test, in both directions. It is the envelope of
 * about 80 of the accountant's (ε, δ) bounds, which are computed before this returns.
 */
export function tradeOffCurve(
  mechanism: Mechanism,
  options: { readonly accountant?: Accountant } = {},
): (falsePositiveRate: number) => number {
  const { accountant = pldAccountant() } = options;
  const distance = accountant.delta(mechanism, 0);
  const bounds = [{ epsilon: 0, delta: distance }];
  for (const delta of distance > 1e-12 ? tangentDeltas(distance) : []) {
    bounds.push({ epsilon: accountant.epsilon(mechanism, delta), delta });
  }
  return (falsePositiveRate) => {
    checkProbability('falsePositiveRate', falsePositiveRate);
    let least = 0;
    for (const { epsilon, delta } of bounds) {
      if (epsilon === Infinity) continue;
      const steep = 1 - delta - Math.exp(epsilon + Math.log(falsePositiveRate));
      least = Math.max(least, steep, Math.exp(-epsilon) * (1 - delta - falsePositiveRate));
    }
    return least;
  };
}
