import type { PrivacyProfile } from '../accountant';

/** δ(ε) of a loss that takes the ascending values `losses` with the probabilities `masses`. */
export function discreteCurve(
  losses: Float64Array,
  masses: Float64Array,
): (epsilon: number) => number {
  const size = losses.length;
  // At losses[i]: δ, and its slope. Both are sums of positive terms, so nothing cancels.
  const deltas = new Float64Array(size);
  const slopes = Float64Array.from(masses);
  for (let i = size - 2; i >= 0; i--) {
    const gap = losses[i] - losses[i + 1];
    deltas[i] = deltas[i + 1] - Math.expm1(gap) * slopes[i + 1];
    slopes[i] += Math.exp(gap) * slopes[i + 1];
  }
  return (epsilon) => {
    let [low, high] = [0, size];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (losses[middle] > epsilon) high = middle;
      else low = middle + 1;
    }
    return low === size ? 0 : deltas[low] - Math.expm1(epsilon - losses[low]) * slopes[low];
  };
}

/** The table below has about 60·σ entries. */
export const MAX_DISCRETE_SIGMA = 2e4;

/** Mass ∝ exp(−x²/2σ²) on the integers, against the same moved by `shift`. */
export function discreteGaussianProfile(sigma: number, shift: number): PrivacyProfile {
  // Less than 1e-190 lies beyond 30σ.
  const radius = Math.ceil(30 * sigma);
  const losses = new Float64Array(2 * radius + 1);
  const masses = new Float64Array(2 * radius + 1);
  let total = 0;
  for (let x = -radius; x <= radius; x++) {
    losses[x + radius] = (shift * (2 * x + shift)) / (2 * sigma * sigma);
    total += masses[x + radius] = Math.exp(-0.5 * (x / sigma) ** 2);
  }
  if (!Number.isFinite(losses[2 * radius])) return { remove: () => 1 };
  const curve = discreteCurve(losses, masses);
  return { remove: (epsilon) => curve(epsilon) / total + 1e-190 };
}
