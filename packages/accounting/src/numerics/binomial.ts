import { stirlingRemainder } from './gamma';

/** x·ln(x/mean) + mean − x, which stays small where three log-factorials would cancel. */
function deviance(x: number, mean: number): number {
  return x * Math.log1p((x - mean) / mean) + (mean - x);
}

function logMass(n: number, p: number, k: number): number {
  if (k === 0) return n * Math.log1p(-p);
  if (k === n) return n * Math.log(p);
  const remainders = stirlingRemainder(n) - stirlingRemainder(k) - stirlingRemainder(n - k);
  const spread = 0.5 * Math.log(n / (2 * Math.PI * k * (n - k)));
  return remainders + spread - deviance(k, n * p) - deviance(n - k, n * (1 - p));
}

/** ln Pr[Binomial(n, p) > k], summed outwards from k so that tails of 1e-1000 keep their digits. */
export function binomialLogTail(n: number, p: number, k: number): number {
  if (k < 0) return 0;
  if (k >= n || p === 0) return -Infinity;
  if (p === 1) return 0;
  const odds = p / (1 - p);
  let sum = 1;
  let term = 1;
  if (k + 1 >= n * p) {
    for (let j = k + 1; j < n && term > 1e-18; j++) sum += term *= (odds * (n - j)) / (j + 1);
    return Math.min(0, logMass(n, p, k + 1) + Math.log(sum));
  }
  for (let j = k; j > 0 && term > 1e-18; j--) sum += term *= j / (odds * (n - j + 1));
  return Math.log1p(-Math.exp(logMass(n, p, k)) * sum);
}
