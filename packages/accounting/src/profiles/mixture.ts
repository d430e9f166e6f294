import type { PrivacyProfile } from '../accountant';
import { millsRatio, normalCdf, normalDensity } from '../numerics/normal';

/** Σ weights[i]·N(means[i], 1) against N(0, 1), for means ≥ 0. The loss rises with the output. */
export function mixtureProfile(
  allMeans: readonly number[],
  allWeights: readonly number[],
): PrivacyProfile {
  const total = allWeights.reduce((sum, weight) => sum + weight, 0);
  const merged = new Map<number, number>();
  allMeans.forEach((mean, i) => {
    if (mean > 0 && allWeights[i] > 0) {
      merged.set(mean, (merged.get(mean) ?? 0) + allWeights[i] / total);
    }
  });
  const means = Float64Array.from(merged.keys());
  const weights = Float64Array.from(merged.values());
  const moving = weights.reduce((sum, weight) => sum + weight, 0);
  if (moving === 0) return { remove: () => 0 };
  const intercepts = means.map((mean, i) => Math.log(weights[i] / moving) - 0.5 * mean * mean);
  const centre = means.reduce((sum, mean, i) => sum + (mean * weights[i]) / moving, 0);
  const centreIntercept = means.reduce((sum, m, i) => sum - (0.5 * m * m * weights[i]) / moving, 0);
  const shares = new Float64Array(means.length);

  /**
   * The x at which the loss of the moving components alone is `level`. Leaves each component's
   * share of the density there in `shares`.
   */
  function crossing(level: number): number {
    // The loss is convex and lies above each of these lines, so Newton descends from the right.
    let x = (level - centreIntercept) / centre;
    for (let i = 0; i < means.length; i++) x = Math.min(x, (level - intercepts[i]) / means[i]);
    for (let round = 0; round < 200; round++) {
      let sum = 0;
      let slope = 0;
      for (let i = 0; i < means.length; i++) {
        sum += shares[i] = Math.exp(intercepts[i] + means[i] * x - level);
        slope += shares[i] * means[i];
      }
      const excess = Math.log(sum);
      const step = (excess * sum) / slope;
      // δ is stationary at the crossing, so its relative error is the square of this one.
      if (!(step * (1 + Math.abs(x)) > 1e-6 && excess > 1e-15)) break;
      x -= step;
    }
    return x;
  }

  /** P(beyond x) for the moving components, on the side given by `sign`. */
  function tail(x: number, level: number, sign: number): number {
    const density = Math.exp(level - 0.5 * x * x) * normalDensity(0);
    let sum = 0;
    for (let i = 0; i < means.length; i++) {
      const distance = sign * (x - means[i]);
      const near = shares[i] * density * millsRatio(Math.abs(distance));
      sum += distance >= 0 ? near : weights[i] / moving - near;
    }
    return sum;
  }

  /** e^level·Φ(−x), without overflow. */
  const scaledTail = (x: number, level: number): number =>
    x < 0
      ? Math.exp(level) * normalCdf(-x)
      : Math.exp(level - 0.5 * x * x) * normalDensity(0) * millsRatio(x);

  // The margin covers cancellation when the means are tiny.
  const difference = (a: number, b: number): number => Math.max(0, a - b) + 1e-13 * a;
  return {
    remove(epsilon) {
      const level = epsilon + Math.log1p((-Math.expm1(-epsilon) * (1 - moving)) / moving);
      const x = crossing(level);
      return moving * difference(tail(x, level, 1), scaledTail(x, level));
    },
    add(epsilon) {
      const still = Math.max(0, 1 - moving);
      const shortfall = still === 0 ? 0 : (Math.expm1(epsilon) * still) / moving;
      if (shortfall >= 1) return 0;
      const level = Math.log1p(-shortfall) - epsilon;
      const x = crossing(level);
      const weight = moving * (1 - shortfall);
      if (x >= 0) return weight * difference(normalCdf(x), Math.exp(-level) * tail(x, level, -1));
      // Every component is in its far tail, where e^−level cancels against its share.
      let sum = 0;
      for (let i = 0; i < means.length; i++) sum += shares[i] * millsRatio(means[i] - x);
      return weight * difference(normalCdf(x), normalDensity(x) * sum);
    },
  };
}
