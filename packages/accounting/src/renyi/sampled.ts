import { logAdd, logExpm1 } from '../numerics/log-space';

// A "moment" here is (order − 1) times a Rényi divergence. It is convex in the order, and 0 at 1.

/** Bounds a moment that is known at whole orders by the chord between them. */
function interpolate(atWhole: (order: number) => number, order: number): number {
  const below = Math.floor(order);
  if (below === order) return atWhole(order);
  const fraction = order - below;
  return (below === 1 ? 0 : (1 - fraction) * atWhole(below)) + fraction * atWhole(below + 1);
}

/** ln(1 + Σ_{k ≥ 2} binom(order, k)·e^logTerm(k)). */
function binomialSeries(order: number, logTerm: (k: number) => number): number {
  let logSum = -Infinity;
  let logChoose = Math.log(order);
  for (let k = 2; k <= order; k++) {
    logChoose += Math.log((order - k + 1) / k);
    const term = logChoose + logTerm(k);
    if (!(term < logSum - 50)) logSum = logAdd(logSum, term);
  }
  return logAdd(0, logSum);
}

function logBinomialWeight(order: number, k: number, rate: number): number {
  return k * Math.log(rate) + (order - k) * Math.log1p(-rate);
}

/** E[(1 + u)^order] for u = rate·(e^(μz − μ²/2) − 1), by the trapezoid rule. */
function integrateSampledGaussian(mu: number, rate: number, order: number): number {
  // The integrand is analytic within π/μ of the real line, so the rule errs by about e^−39.
  const step = 0.5 / Math.max(1, mu);
  let logSum = -Infinity;
  for (let z = -10; z < Math.max(2, order) * mu + 10; z += step) {
    const exponent = mu * z - 0.5 * mu * mu;
    const u = rate * Math.expm1(exponent);
    const logPower =
      order *
      (exponent > 500 ? logAdd(Math.log1p(-rate), Math.log(rate) + exponent) : Math.log1p(u));
    // The linear term has mean 0. Without it every value is positive, and nothing cancels.
    let logValue = logPower;
    if (Math.abs(order * u) < 1e-4) {
      const series = 1 + ((order - 2) * u) / 3 + (order * u) ** 2;
      logValue = Math.log(0.5 * order * (order - 1) * u * u * series);
    } else if (logPower < 500) logValue = Math.log(Math.max(0, Math.expm1(logPower) - order * u));
    logSum = logAdd(logSum, logValue - 0.5 * z * z);
  }
  return logAdd(0, logSum + Math.log(step / Math.sqrt(2 * Math.PI)) + 1e-8);
}

/**
 * The Poisson-sampled Gaussian, for rate < 1. This direction is the larger (Mironov, Talwar and
 * Zhang, "Rényi Differential Privacy of the Sampled Gaussian Mechanism").
 */
export function sampledGaussianMoment(mu: number, rate: number, order: number): number {
  if (!Number.isInteger(order) && order * mu * mu < 2000 && order * mu < 2000) {
    return integrateSampledGaussian(mu, rate, order);
  }
  const atWhole = (n: number): number =>
    binomialSeries(n, (k) => logBinomialWeight(n, k, rate) + logExpm1(0.5 * k * (k - 1) * mu * mu));
  return interpolate(atWhole, order);
}

/**
 * Poisson sampling of any mechanism, in both directions, for rate < 1 (Zhu and Wang, "Poisson
 * Subsampled Rényi Differential Privacy", the general bound).
 */
export function sampledMoment(
  base: (order: number) => number,
  rate: number,
  order: number,
): number {
  const excess = (k: number): number => logExpm1(base(k) + (k === 2 ? 0 : Math.log(3)));
  return interpolate(
    (n) => binomialSeries(n, (k) => logBinomialWeight(n, k, rate) + excess(k)),
    order,
  );
}

/**
 * A substitution that reaches the batch with probability `rate` (Wang, Balle and Kasiviswanathan,
 * "Subsampled Rényi Differential Privacy and Analytical Moments Accountant").
 */
export function swappedMoment(
  base: (order: number) => number,
  rate: number,
  order: number,
): number {
  const logTerm = (k: number): number => {
    const general = Math.LN2 + base(k);
    const bound = k === 2 ? Math.min(general, Math.log(4) + logExpm1(base(2))) : general;
    return k * Math.log(rate) + bound;
  };
  return interpolate((n) => binomialSeries(n, logTerm), order);
}
