import { gaussianDelta, logGamma, normalLogCdf } from '@privgrad/accounting/numerics';

/** δ as a function of ε ≥ 0. */
type Profile = (epsilon: number) => number;

/** A Gaussian of deviation 1 within a mixture. */
interface Component {
  readonly logWeight: number;
  readonly mean: number;
}

/** Binomial terms below e^this are dropped, and charged to δ in full. */
const NEGLIGIBLE = -120;
/** Covers the rounding of a difference of two tails, as a part of the larger. */
const ROUNDING = 1e-11;

/** The terms of a binomial law that matter, and an upper bound on the mass of the rest. */
export function binomial(
  count: number,
  rate: number,
): { terms: { hits: number; logWeight: number }[]; dropped: number } {
  if (rate === 1) return { terms: [{ hits: count, logWeight: 0 }], dropped: 0 };
  const terms = [];
  for (let hits = 0; hits <= count; hits++) {
    const ways = logGamma(count + 1) - logGamma(hits + 1) - logGamma(count - hits + 1);
    const logWeight = ways + hits * Math.log(rate) + (count - hits) * Math.log1p(-rate);
    if (logWeight > NEGLIGIBLE) terms.push({ hits, logWeight });
    else if (hits > count * rate) break;
  }
  return { terms, dropped: (count + 1 - terms.length) * Math.exp(NEGLIGIBLE) };
}

/** (1 − `rate`)·N(0, 1) + `rate`·N(`shift`, 1) against N(0, 1). */
export function subsampledProfile(rate: number, shift: number): Profile {
  return (epsilon) => {
    // ln(1 + (e^ε − 1)/rate), in a form that cannot overflow.
    const inner = epsilon + Math.log1p((-Math.expm1(-epsilon) * (1 - rate)) / rate);
    return rate * gaussianDelta(inner, shift);
  };
}

function logSum(mixture: readonly Component[], term: (mean: number) => number): number {
  const logs = mixture.map(({ logWeight, mean }) => logWeight + term(mean));
  const top = logs.reduce((a, b) => Math.max(a, b));
  if (top === -Infinity) return top;
  return top + Math.log(logs.reduce((sum, log) => sum + Math.exp(log - top), 0));
}

/**
 * The hockey-stick divergence of two mixtures. No mean of `upper` is below 0 and none of `lower` is
 * above, so the privacy loss rises with the output, and the worst set of outputs is a half-line.
 */
export function mixtureProfile(upper: readonly Component[], lower: readonly Component[]): Profile {
  const lossAt = (x: number): number => {
    const tilt = (mean: number): number => mean * (x - mean / 2);
    return logSum(upper, tilt) - logSum(lower, tilt);
  };
  const logTail = (mixture: readonly Component[], x: number): number =>
    logSum(mixture, (mean) => normalLogCdf(mean - x));
  const reach = 40 + Math.max(...[...upper, ...lower].map(({ mean }) => Math.abs(mean)));
  return (epsilon) => {
    let [low, high] = [-reach, reach];
    while (high - low > 1e-13 * reach) {
      const middle = (low + high) / 2;
      if (lossAt(middle) > epsilon) high = middle;
      else low = middle;
    }
    // The two ends of the bracket are used so that its width can only raise δ.
    const tail = Math.exp(logTail(upper, low));
    return Math.max(0, tail - Math.exp(epsilon + logTail(lower, high))) + ROUNDING * tail;
  };
}
