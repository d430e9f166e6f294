import { millsRatio, normalCdf, normalDensity } from './normal';

/**
 * The hockey-stick divergence between N(μ, 1) and N(0, 1) at e^ε, for any real ε:
 * Φ(μ/2 − ε/μ) − e^ε·Φ(−μ/2 − ε/μ). `mu` is sensitivity over standard deviation, and may be 0 or
 * `Infinity`. The relative error is under 1e-9, except that for μ < 1e-4 the result may be too
 * large by a fraction μ.
 */
export function gaussianDelta(epsilon: number, mu: number): number {
  if (!(mu >= 0) || Number.isNaN(epsilon)) {
    throw new RangeError(
      `gaussianDelta needs a number ε and μ ≥ 0, not ε = ${epsilon}, μ = ${mu}.`,
    );
  }
  if (epsilon < 0) return -Math.expm1(epsilon) + Math.exp(epsilon) * gaussianDelta(-epsilon, mu);
  if (mu === Infinity) return 1;
  if (mu === 0) return 0;
  const x = epsilon / mu - mu / 2;
  if (x > 39) return 0;
  // e^ε·φ(x + μ) = φ(x), so δ = φ(x)·(R(x) − R(x + μ)), and e^ε never has to be formed.
  const density = normalDensity(x);
  // The difference would cancel. R is convex, so its tangent at x bounds the drop.
  if (mu < 1e-4) return mu * Math.max(0, density - x * normalCdf(-x));
  if (x < 0) return 1 - density * (millsRatio(-x) + millsRatio(x + mu));
  return density * (millsRatio(x) - millsRatio(x + mu));
}
