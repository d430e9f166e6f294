import { createRandom } from '@privgrad/core';
import { normsOf, type Mixture } from './mixture';
import { cholesky, correlate, logMeanExp } from './monte-carlo';

/** How many deviations the draws are pushed along one bin's mean, and along the mean of all. */
const BIN_TILTS = [0, 2, 4];
const MEAN_TILTS = [0, -2, -4, 2, 4];
const COMPONENTS = BIN_TILTS.length + MEAN_TILTS.length;

/** Standard normals for {@link estimatorOf}. They are public, and never used to verify. */
export function fixedDraws(samples: number, bins: number): Float64Array {
  return createRandom('draws for proposals').normals(samples * bins);
}

/**
 * For each σ, an estimate of δ(ε), the larger direction, by importance sampling on fixed draws. A
 * few thousand suffice where plain sampling needs millions. It is no bound: it only proposes
 * what a verifier then tests.
 */
export function estimatorOf(
  mixture: Mixture,
  draws: Float64Array,
): (sigma: number) => (epsilon: number) => number {
  const { gram, bins } = mixture;
  const noise = correlate(cholesky(gram), draws.slice());
  const samples = noise.length / bins;
  const squares = Float64Array.from(gram, (row, i) => row[i]);
  const rowMeans = Float64Array.from(gram, (row) => row.reduce((a, b) => a + b) / bins);
  const { ofMean } = normsOf(mixture);

  return (sigma) => {
    // Each component is centred on a multiple of one bin's mean, or of the mean of all.
    const binScales = BIN_TILTS.map((tilt) =>
      squares.map((square) => 1 / sigma + (square > 0 ? tilt / Math.sqrt(square) : 0)),
    );
    const meanScales = MEAN_TILTS.map((s) => (s > 0 ? 1 / sigma : 0) + s / Math.sqrt(ofMean));
    const [products, terms] = [new Float64Array(bins), new Float64Array(bins)];
    const ratios = new Float64Array(COMPONENTS);
    const [losses, logDensities] = [new Float64Array(samples), new Float64Array(samples)];
    for (let s = 0; s < samples; s++) {
      const [component, bin] = [s % COMPONENTS, Math.floor((s * bins) / samples)];
      const onBin = component < BIN_TILTS.length;
      const along = onBin ? gram[bin] : rowMeans;
      const scale = onBin ? binScales[component][bin] : meanScales[component - BIN_TILTS.length];
      let total = 0;
      for (let i = 0; i < bins; i++) total += products[i] = noise[s * bins + i] + scale * along[i];
      binScales.forEach((k, c) => {
        for (let i = 0; i < bins; i++) terms[i] = k[i] * (products[i] - (k[i] * squares[i]) / 2);
        ratios[c] = logMeanExp(terms);
      });
      meanScales.forEach((k, c) => {
        ratios[BIN_TILTS.length + c] = k * (total / bins - (k * ofMean) / 2);
      });
      losses[s] = ratios[0];
      logDensities[s] = logMeanExp(ratios);
    }
    return (epsilon) => {
      let [remove, add] = [0, 0];
      losses.forEach((loss, s) => {
        if (loss > epsilon) remove -= Math.exp(loss - logDensities[s]) * Math.expm1(epsilon - loss);
        if (-loss > epsilon) add -= Math.exp(-logDensities[s]) * Math.expm1(epsilon + loss);
      });
      return Math.max(remove, add) / samples;
    };
  };
}
