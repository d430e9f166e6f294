import type { Accountant } from './accountant';
import type { Adjacency } from './events';
import { isNoiseless, type Term, termsOf } from './terms';
import { check, checkDelta, refusalOf } from './validate';

/** The queries, for one mechanism. */
export interface Bounds {
  epsilon(delta: number): number;
  delta(epsilon: number): number;
  curve?(floor: number): (epsilon: number) => number;
}

/** Unlike `Math.min`, it turns NaN into 1. */
const atMostOne = (delta: number): number => (delta < 1 ? delta : 1);

/**
 * Adds the checks and edge cases that all accountants share. `prepare` must be cheap, and throws a
 * `Refusal` for what it cannot analyse.
 */
export function defineAccountant(
  name: string,
  prepare: (terms: readonly Term[], adjacency: Adjacency) => Bounds,
): Accountant {
  return {
    name,
    refusal: (mechanism) => refusalOf(() => prepare(termsOf(mechanism), mechanism.adjacency)),
    epsilon(mechanism, delta) {
      checkDelta(delta);
      const terms = termsOf(mechanism);
      const bounds = prepare(terms, mechanism.adjacency);
      if (terms.length === 0) return 0;
      const epsilon = terms.some(isNoiseless) ? Infinity : bounds.epsilon(delta);
      return Number.isNaN(epsilon) ? Infinity : epsilon;
    },
    delta(mechanism, epsilon) {
      check('epsilon', epsilon, epsilon >= 0, 'a number ≥ 0');
      const terms = termsOf(mechanism);
      const bounds = prepare(terms, mechanism.adjacency);
      if (terms.length === 0) return 0;
      const delta = terms.some(isNoiseless) ? 1 : bounds.delta(Math.min(epsilon, 1e300));
      return atMostOne(delta);
    },
    curve(mechanism, floor) {
      checkDelta(floor);
      const terms = termsOf(mechanism);
      const bounds = prepare(terms, mechanism.adjacency);
      if (terms.length === 0) return () => 0;
      const curve = terms.some(isNoiseless) ? () => 1 : bounds.curve?.(floor);
      return curve && ((epsilon) => atMostOne(curve(epsilon)));
    },
  };
}
