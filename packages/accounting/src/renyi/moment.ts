import type { Pair } from '../pairs';
import { logAdd, logExpm1 } from '../numerics/log-space';
import { sampledGaussianMoment, sampledMoment, swappedMoment } from './sampled';

function laplaceMoment(epsilon: number, order: number): number {
  const total = 2 * order - 1;
  const exact =
    (order - 1) * epsilon + Math.log1p(((order - 1) / total) * Math.expm1(-total * epsilon));
  // The formula cancels for tiny ε, where the bound for any pure ε-private mechanism is tight.
  return epsilon < 1e-5 ? 0.5 * order * (order - 1) * epsilon * epsilon : exact;
}

/** The moment of a mixture is at most that of telling the observer which part was drawn. */
function revealed(weights: readonly number[], moments: readonly number[]): number {
  let logExcess = -Infinity;
  weights.forEach((weight, i) => {
    if (weight > 0) logExcess = logAdd(logExcess, Math.log(weight) + logExpm1(moments[i]));
  });
  return logAdd(0, logExcess);
}

function mixtureMoment(
  means: readonly number[],
  weights: readonly number[],
  order: number,
): number {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const moving = weights.reduce((sum, weight, i) => (means[i] > 0 ? sum + weight : sum), 0);
  const shares = weights.map((weight, i) => (means[i] > 0 ? weight / moving : 0));
  const base = (k: number): number =>
    revealed(
      shares,
      means.map((mean) => 0.5 * k * (k - 1) * mean * mean),
    );
  return amplify(sampledMoment, base, moving / total, order);
}

function amplify(
  theorem: typeof sampledMoment,
  base: (order: number) => number,
  rate: number,
  order: number,
): number {
  if (rate >= 1) return base(order);
  return Math.min(theorem(base, rate, order), revealed([rate], [base(order)]));
}

/** An upper bound on (order − 1) times the pair's Rényi divergence, in both directions. */
export function momentOf(pair: Pair, order: number): number {
  switch (pair.form) {
    case 'gaussian':
      return 0.5 * order * (order - 1) * pair.mu ** 2;
    case 'discrete-gaussian':
      return 0.5 * order * (order - 1) * (pair.shift / pair.sigma) ** 2;
    case 'laplace':
      return laplaceMoment(pair.epsilon, order);
    case 'mixture':
      return mixtureMoment(pair.means, pair.weights, order);
    case 'sampled': {
      const { base, rate } = pair;
      if (base.form === 'gaussian' && rate < 1) return sampledGaussianMoment(base.mu, rate, order);
      return amplify(sampledMoment, (k) => momentOf(base, k), rate, order);
    }
    case 'swapped':
      return amplify(swappedMoment, (k) => momentOf(pair.base, k), pair.rate, order);
    case 'opposed':
      return amplify(swappedMoment, (k) => 2 * k * (k - 1) * pair.mu ** 2, pair.rate, order);
    case 'branch': {
      const moments = [momentOf(pair.rare, order), momentOf(pair.usual, order)];
      return revealed([pair.chance, 1 - pair.chance], moments);
    }
    case 'either':
      return Math.max(momentOf(pair.first, order), momentOf(pair.second, order));
    case 'renyi':
      // Divergence rises with the order, so the bound holds below its own order and not above.
      return order <= pair.order ? (order - 1) * pair.divergence : Infinity;
    case 'custom': {
      const { definition, parameters, adjacency } = pair;
      const divergence = definition.renyi!(parameters, order, adjacency);
      if (typeof divergence === 'number' && divergence >= 0) return (order - 1) * divergence;
      throw new RangeError(
        `The Rényi bound of "${definition.name}" gave ${divergence} at order ${order}. ` +
          'It must be a number ≥ 0, or Infinity where there is no bound.',
      );
    }
  }
}

/** An upper bound on one run's Rényi divergence, with room for round-off. */
export function divergenceOf(pair: Pair, order: number): number {
  const divergence = (momentOf(pair, order) / (order - 1)) * (1 + 1e-11);
  return Number.isNaN(divergence) ? Infinity : divergence;
}
