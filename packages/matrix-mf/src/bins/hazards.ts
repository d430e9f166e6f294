import { normalCdf, normalQuantile } from '@privgrad/accounting/numerics';
import { dot } from '../strategy/toeplitz';
import { addOuter, zeroMatrix, type Mixture } from './mixture';

/** `remove` is P against Q, and `add` is Q against P. */
export type Direction = 'remove' | 'add';

/** One step's dominating mixture Σ `weights[i]` × N(`means[i]`, σ²), with rising means. */
export interface StepPair {
  readonly means: readonly number[];
  readonly weights: readonly number[];
}

/** A Gaussian lower bound on the evidence for the lower bins against one bin, at σ = 1. */
interface Evidence {
  readonly centre: number;
  readonly spread: number;
  /** The divergence of the bound's weights from the uniform ones. It does not scale with σ. */
  readonly penalty: number;
  /** What each bin adds to `centre` under P, rising, rounded down to a few levels. */
  readonly shifts: readonly number[];
  readonly shares: readonly number[];
}

/** All that conditional composition needs of one step, whatever σ is. */
export interface StepHistory {
  /** The least mean. The bins that share it need no bound. */
  readonly lowest: number;
  /** The other bins, from the top. `below` counts the bins of lower rank. */
  readonly ranks: readonly { mean: number; below: number; bounds: readonly Evidence[] }[];
}

const TEMPERATURES = [0.1, 10 ** -0.5, 1, 10 ** 0.5, 10];

function levelsOf(values: Float64Array): Pick<Evidence, 'shifts' | 'shares'> {
  values.sort();
  const [shifts, shares]: number[][] = [[], []];
  for (let from = 0; from < values.length;) {
    const to = Math.min(values.length, Math.max(from + 1, 2 * from - 2));
    const share = (to - from) / values.length;
    if (shifts.at(-1) === values[from]) shares[shares.length - 1] += share;
    else {
      shifts.push(values[from]);
      shares.push(share);
    }
    from = to;
  }
  return { shifts, shares };
}

/** `products` is the history's Gram matrix times `weights`, and `row` is its row for `bin`. */
function evidenceOf(
  bin: number,
  row: Float64Array,
  squares: Float64Array,
  weights: Float64Array,
  products: Float64Array,
  penalty: number,
): Evidence {
  const both = row[bin] + dot(weights, products);
  return {
    centre: (row[bin] - dot(weights, squares)) / 2,
    // The margin covers cancellation. A wider spread only lowers the threshold.
    spread: Math.sqrt(Math.max(0, both * (1 + 1e-12) - 2 * products[bin])),
    penalty,
    ...levelsOf(products.map((value, u) => value - row[u])),
  };
}

/**
 * The histories of all the steps, as in Algorithm 4 of Schuchardt and Kalinin. With `tempered`,
 * weights that favour similar bins are tried beside the uniform ones.
 */
export function historiesOf({ bins, steps, meansAt }: Mixture, tempered: boolean): StepHistory[] {
  const gram = zeroMatrix(bins);
  const rowSums = new Float64Array(bins);
  return Array.from({ length: steps }, (_, t) => {
    const means = meansAt(t);
    const order = Array.from(means.keys()).sort((a, b) => means[a] - means[b] || a - b);
    const lowest = means[order[0]];
    const squares = rowSums.map((_, i) => gram[i][i]);
    const lower = new Float64Array(bins).fill(1);
    const lowerSums = rowSums.slice();
    const ranks: StepHistory['ranks'][number][] = [];
    for (let below = bins - 1; means[order[below]] > lowest; below--) {
      const [bin, row] = [order[below], gram[order[below]]];
      lower[bin] = 0;
      for (let u = 0; u < bins; u++) lowerSums[u] -= row[u];
      const even = (values: Float64Array): Float64Array => values.map((value) => value / below);
      const bounds = [evidenceOf(bin, row, squares, even(lower), even(lowerSums), 0)];
      for (const temperature of tempered && below > 1 ? TEMPERATURES : []) {
        const distances = lower.map((on, j) => (on ? squares[j] - 2 * row[j] : Infinity));
        const nearest = Math.min(...distances);
        const odds = distances.map((distance) => Math.exp((nearest - distance) / temperature));
        const total = odds.reduce((a, b) => a + b);
        const weights = odds.map((value) => value / total);
        const penalty = weights.reduce(
          (sum, w) => (w > 0 ? sum + w * Math.log(w * below) : sum),
          0,
        );
        const products = weights.map((_, u) => dot(gram[u], weights));
        bounds.push(evidenceOf(bin, row, squares, weights, products, Math.max(0, penalty)));
      }
      ranks.push({ mean: means[bin], below, bounds });
    }
    addOuter(gram, means);
    const total = means.reduce((a, b) => a + b);
    for (let u = 0; u < bins; u++) rowSums[u] += means[u] * total;
    return { lowest, ranks };
  });
}

/**
 * Each step's pair. Together they dominate the steps, given the past, except with probability
 * `failure` under the direction's first law. That is a plain union bound over steps and ranks: the
 * paper's "max" and "hybrid" budgets are unproven.
 */
export function stepPairs(
  histories: readonly StepHistory[],
  bins: number,
  sigma: number,
  failure: number,
  direction: Direction,
): StepPair[] {
  const each = failure / (histories.length * Math.max(1, bins - 1));
  const quantile = normalQuantile(each);
  const reach = normalQuantile(Math.min(0.5, each * bins)) - quantile;

  /** A value that the evidence falls below with probability at most `each`, unless `best` is more. */
  function threshold(best: number, bound: Evidence): number {
    const { shifts, shares } = bound;
    const centre = bound.centre / sigma ** 2 - bound.penalty;
    const spread = bound.spread / sigma;
    if (direction === 'add') return Math.max(best, centre + spread * quantile);
    let safe = shifts[0] / sigma ** 2 + spread * quantile;
    if (spread === 0 || centre + safe + spread * reach <= best) {
      return Math.max(best, centre + safe);
    }
    for (let width = (spread * reach) / 2, round = 0; round < 10; round++, width /= 2) {
      let tail = 0;
      for (let k = 0; k < shifts.length; k++) {
        tail += shares[k] * normalCdf((safe + width - shifts[k] / sigma ** 2) / spread);
      }
      if (tail <= each) safe += width;
    }
    return Math.max(best, centre + safe);
  }

  return histories.map(({ lowest, ranks }) => {
    let rest = 1;
    const weights = ranks.map(({ below, bounds }) => {
      const odds = below * Math.exp(bounds.reduce(threshold, -Infinity));
      const weight = rest / (1 + odds);
      rest -= weight;
      return weight;
    });
    return {
      means: [...ranks.map(({ mean }) => mean), lowest].reverse(),
      weights: [...weights, rest].reverse(),
    };
  });
}
