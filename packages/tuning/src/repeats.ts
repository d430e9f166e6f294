import type { SecureRandom } from '@privgrad/core';

/** The law of the number of trials. */
export type Repeats = 'logarithmic' | 'geometric';

/** A random number of trials, and what keeping only the best of them costs. */
interface RepeatLaw {
  draw(random: SecureRandom): number;
  /** The budget of each trial, for the whole search to be (ε, δ)-private. */
  trialBudget(epsilon: number, delta: number): { epsilon: number; delta: number };
}

/** The γ at which the logarithmic law's mean, (1/γ − 1)/ln(1/γ), is just below `mean`. */
function logarithmicGamma(mean: number): number {
  let [low, high] = [0, 1];
  for (let i = 0; i < 100; i++) {
    const gamma = (low + high) / 2;
    if ((1 / gamma - 1) / -Math.log(gamma) > mean) low = gamma;
    else high = gamma;
  }
  return high;
}

/**
 * The truncated negative binomial laws of "Hyperparameter Tuning with Renyi Differential Privacy" by
 * Papernot and Steinke, with η = 0 or 1.
 *
 * Guarantee: with f the law's generating function, the best trial is y with density Q(y)·f′(Q(≤ y)),
 * and f′(x) ∝ (1 − (1 − γ)x)^−(η + 1). If a trial is (ε₀, δ₀)-private, f′ changes between neighbours
 * by at most (e^ε₀ + δ₀/γ)^(η + 1), and is at most the mean m. The search is therefore
 * (ε₀ + (η + 1)(ε₀ + δ₀/γ), m·δ₀)-private.
 */
export function repeatLaw(kind: Repeats, mean: number): RepeatLaw {
  const eta = kind === 'geometric' ? 1 : 0;
  const gamma = eta === 1 ? 1 / mean : logarithmicGamma(mean);
  return {
    draw(random) {
      // The logarithmic law is a geometric one whose chance of stopping is γ^U.
      const stop = eta === 1 ? gamma : gamma ** random.uniform();
      let count = 1;
      while (random.uniform() >= stop) count++;
      return count;
    },
    trialBudget: (epsilon, delta) => ({
      epsilon: epsilon / (eta + 2) - delta / mean / gamma,
      delta: delta / mean,
    }),
  };
}
