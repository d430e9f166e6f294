import type { SumSpec } from '../contracts/clip';
import type { Query } from '../contracts/release';

/** How far float32 rounding may carry a contribution past its bound. The noise covers it. */
export const ROUNDING_ALLOWANCE = 1 + 2 ** -10;

/** Below this, float32 noise would lose its precision or vanish. */
const SMALLEST_DEVIATION = 1e-25;

/**
 * Sum k, with bound b and share w, gets noise σ·b/√w. The shares add up to 1, so the stacked sums,
 * each over its deviation, have sensitivity 1/σ: one Gaussian event, however many sums there are.
 */
export const sharedBudget: Query = {
  deviations(sums, sigma) {
    const asked = sums.map(({ bound, share, deviation }) =>
      deviation === undefined ? share : sigma === 0 ? 0 : ((sigma * bound) / deviation) ** 2,
    );
    const left = asked.reduce((rest: number, share) => rest - (share ?? 0), 1);
    const open = asked.filter((share) => share === undefined).length;
    if (open > 0 ? !(left > 0) : !(left >= -1e-12)) {
      const greedy = sums.filter((_, i) => asked[i] !== undefined).map(({ name }) => `"${name}"`);
      throw new RangeError(
        `At noise multiplier ${sigma.toPrecision(4)}, the noise asked for on ${greedy.join(' and ')} ` +
          'is so small that no budget is left for the gradient. Give it more noise or a smaller share.',
      );
    }
    return sums.map(
      ({ bound, deviation }, i) =>
        deviation ?? (sigma === 0 ? 0 : (sigma * bound) / Math.sqrt(asked[i] ?? left / open)),
    );
  },
};

/** The noise on each sum, checked against the multiplier that goes on the ledger. */
export function checkedDeviations(query: Query, sums: readonly SumSpec[], sigma: number): number[] {
  const names = sums.map(({ name }) => name);
  if (new Set(names).size !== names.length || !names.includes('gradient')) {
    throw new Error(`A step needs distinct sums, one named "gradient", not: ${names.join(', ')}.`);
  }
  for (const { name, bound } of sums) {
    if (!(bound > 0) || (bound === Infinity && sigma > 0)) {
      throw new RangeError(`The bound on "${name}" is ${bound}. It must be positive and finite.`);
    }
  }
  const deviations = query.deviations(sums, sigma);
  if (sigma > 0) {
    const usable = (d: number): boolean => d >= SMALLEST_DEVIATION && d <= 1 / SMALLEST_DEVIATION;
    if (deviations.length !== sums.length || !deviations.every(usable)) {
      throw new RangeError(
        `Noise of deviation ${deviations.join(', ')} cannot be drawn in float32. ` +
          'Bring the clip norm and the noise multiplier nearer to 1.',
      );
    }
    const sensitivity =
      query.sensitivity?.(sums, deviations) ??
      Math.hypot(...sums.map(({ bound }, i) => bound / deviations[i]));
    if (!(sensitivity * sigma <= 1 + 1e-9)) {
      throw new RangeError(
        `The query's noise amounts to multiplier ${1 / sensitivity}, below the ${sigma} that is ` +
          'accounted. Its sums share one batch, so they must share one budget.',
      );
    }
  }
  return deviations.map((deviation) => deviation * ROUNDING_ALLOWANCE);
}
