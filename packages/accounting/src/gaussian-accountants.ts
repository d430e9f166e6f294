import type { Accountant } from './accountant';
import { indexDefinitions, type Pair } from './pairs';
import { defineAccountant } from './define-accountant';
import type { Adjacency } from './events';
import { analyse } from './analyse';
import { composedDelta } from './pld/delta';
import { composedEpsilon } from './pld/epsilon';
import { profileOf } from './profiles/profile';
import type { Term } from './terms';
import { Refusal } from './validate';

/** The sum of `cost` over all steps. It refuses a step whose cost is `undefined`. */
function total(
  name: string,
  terms: readonly Term[],
  adjacency: Adjacency,
  cost: (pair: Pair) => number | undefined,
): number {
  let sum = 0;
  for (const term of terms) {
    const [analysed] =
      term.step.kind === 'custom' ? [] : analyse([term], adjacency, indexDefinitions());
    const each = analysed && cost(analysed.pair);
    if (each === undefined) {
      throw new Refusal(
        `The ${name} accountant cannot analyse a ${term.step.kind} event. Use pldAccountant.`,
      );
    }
    sum += term.count * each;
  }
  return sum;
}

/**
 * The exact curve of unsampled Gaussian releases, such as epochs over shuffled data.
 *
 * Guarantee: an upper bound under the mechanism's adjacency, which the worst data attains.
 */
export function gaussianAccountant(): Accountant {
  return defineAccountant('gaussian', (terms, adjacency) => {
    const squared = total('gaussian', terms, adjacency, (pair) =>
      pair.form === 'gaussian' ? pair.mu ** 2 : undefined,
    );
    const factors = [
      { profile: profileOf({ form: 'gaussian', mu: Math.sqrt(squared) }), count: 1 },
    ];
    return {
      epsilon: (delta) => composedEpsilon(factors, delta),
      delta: (epsilon) => composedDelta(factors, epsilon),
    };
  });
}

function rhoOf(pair: Pair): number | undefined {
  if (pair.form === 'gaussian') return pair.mu ** 2 / 2;
  if (pair.form === 'discrete-gaussian') return (pair.shift / pair.sigma) ** 2 / 2;
  return pair.form === 'laplace' ? pair.epsilon ** 2 / 2 : undefined;
}

/**
 * Zero-concentrated privacy: the costs ρ add, and ε = ρ + 2·√(ρ·ln(1/δ)). It cannot credit
 * sampling, so it refuses sampled events.
 *
 * Guarantee: an upper bound under the mechanism's adjacency.
 */
export function zcdpAccountant(): Accountant {
  return defineAccountant('zcdp', (terms, adjacency) => {
    const rho = total('zcdp', terms, adjacency, rhoOf);
    return {
      epsilon: (delta) => rho + 2 * Math.sqrt(-rho * Math.log(delta)),
      delta: (epsilon) =>
        epsilon <= rho
          ? 1
          : Math.max(Math.exp(-((epsilon - rho) ** 2) / (4 * rho)), Number.MIN_VALUE),
    };
  });
}
