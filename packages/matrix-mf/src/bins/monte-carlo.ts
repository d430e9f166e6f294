import { createRandom, type SecureRandom } from '@privgrad/core';
import type { Mixture } from './mixture';

/** A lower-triangular L with LLᵀ = G. A pivot that rounding leaves at zero gives a zero column. */
export function cholesky(gram: readonly Float64Array[]): Float64Array[] {
  const factor: Float64Array[] = [];
  gram.forEach((source, i) => {
    const row = (factor[i] = new Float64Array(i + 1));
    for (let j = 0; j <= i; j++) {
      let value = source[j];
      for (let k = 0; k < j; k++) value -= row[k] * factor[j][k];
      if (j === i) row[i] = value > 1e-13 * source[i] ? Math.sqrt(value) : 0;
      else row[j] = factor[j][j] > 0 ? value / factor[j][j] : 0;
    }
  });
  return factor;
}

/** Overwrites each run of standard normals g with Lg, which is distributed as the ⟨mᵢ, g⟩. */
export function correlate(factor: readonly Float64Array[], normals: Float64Array): Float64Array {
  for (let at = 0; at < normals.length; at += factor.length) {
    for (let i = factor.length - 1; i >= 0; i--) {
      const row = factor[i];
      let sum = 0;
      for (let k = 0; k <= i; k++) sum += row[k] * normals[at + k];
      normals[at + i] = sum;
    }
  }
  return normals;
}

/** The log of the mean of the exponentials. */
export function logMeanExp(values: Float64Array): number {
  let most = -Infinity;
  for (let i = 0; i < values.length; i++) if (values[i] > most) most = values[i];
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += Math.exp(values[i] - most);
  return most + Math.log(sum / values.length);
}

/** Monte Carlo estimates of δ in both directions. They are no guarantee. */
export interface DeltaEstimate {
  readonly kind: 'estimate';
  readonly samples: number;
  readonly remove: number;
  readonly add: number;
  /** The larger of the two standard errors. With far fewer than 1/δ samples it is too small. */
  readonly standardError: number;
}

/** How to follow and stop a simulation. */
export interface SimulationOptions {
  readonly signal?: AbortSignal;
  /** Called several times a second, and at the end. */
  onProgress?(progress: { readonly done: number; readonly samples: number }): void;
}

/** Plain sampling, so that every term lies in [0, 1], as the verifier's proof needs. */
export async function simulate(
  { gram, bins }: Mixture,
  sigma: number,
  epsilon: number,
  samples: number,
  random: SecureRandom,
  { signal, onProgress }: SimulationOptions,
): Promise<DeltaEstimate> {
  const factor = cholesky(gram).map((row) => row.map((value) => value / sigma));
  const means = gram.map((row) => row.map((value) => value / sigma ** 2));
  const halves = Float64Array.from(means, (row, i) => row[i] / 2);
  const terms = new Float64Array(bins);
  const chunk = Math.ceil(4e6 / (bins * (bins + 100)));
  const totals = new Float64Array(4);
  let paused = Date.now();
  for (let done = 0; done < samples;) {
    signal?.throwIfAborted();
    const count = Math.min(chunk, samples - done);
    const noise = correlate(factor, random.normals(count * bins));
    // The directions share draws. Each is still a mean of independent terms.
    for (let at = 0; at < noise.length; at += bins) {
      for (let i = 0; i < bins; i++) terms[i] = noise[at + i] - halves[i];
      const add = Math.max(0, -Math.expm1(epsilon + logMeanExp(terms)));
      const mean = means[random.integer(bins)];
      for (let i = 0; i < bins; i++) terms[i] += mean[i];
      const remove = Math.max(0, -Math.expm1(epsilon - logMeanExp(terms)));
      totals[0] += remove;
      totals[1] += add;
      totals[2] += remove * remove;
      totals[3] += add * add;
    }
    done += count;
    if (done === samples || Date.now() - paused > 100) {
      onProgress?.({ done, samples });
      await new Promise((resolve) => setTimeout(resolve));
      paused = Date.now();
    }
  }
  signal?.throwIfAborted();
  const [remove, add, removeSquare, addSquare] = totals.map((total) => total / samples);
  const variance = Math.max(removeSquare - remove ** 2, addSquare - add ** 2, 0);
  return { kind: 'estimate', samples, remove, add, standardError: Math.sqrt(variance / samples) };
}

/** Bounds the chance that a direction whose δ exceeds `slack` × `threshold` passes (Bernstein). */
export function passProbability(samples: number, threshold: number, slack: number): number {
  return Math.exp((-samples * (slack - 1) ** 2 * threshold) / ((8 * slack) / 3 - 2 / 3));
}

/** The fewest samples for which twice that chance is at most δ. */
export function samplesNeeded(delta: number, slack: number): number {
  return Math.ceil(
    Math.log(delta / 2) / Math.log(passProbability(1 / delta, delta / slack, slack)) / delta,
  );
}

/** A passed verification. "Verify, then train or abort" is (ε, δ)-private. */
export interface Verification {
  readonly kind: 'verified';
  readonly epsilon: number;
  readonly delta: number;
  readonly samples: number;
  /** Both estimates were at most `delta` / `slack`. */
  readonly slack: number;
  /** Bounds the chance, in each direction, that a mechanism with a larger δ would have passed. */
  readonly failureProbability: number;
}

/** What is to be verified. */
interface Claim {
  readonly sigma: number;
  readonly epsilon: number;
  readonly delta: number;
  readonly slack: number;
  readonly samples?: number;
}

/** Tests a claim on fresh draws from the operating system's randomness. It throws if that fails. */
export async function verify(
  mixture: Mixture,
  { sigma, epsilon, delta, slack, samples: asked }: Claim,
  options: SimulationOptions,
): Promise<Verification> {
  const needed = samplesNeeded(delta, slack);
  const samples = asked ?? needed;
  if (samples < needed) {
    throw new RangeError(
      `Verifying δ = ${delta} needs at least ${needed} samples, not ${samples}: fewer would miss ` +
        'the rare outcomes that δ counts. Leave samples out, or raise slack.',
    );
  }
  const threshold = delta / slack;
  const { remove, add } = await simulate(mixture, sigma, epsilon, samples, createRandom(), options);
  if (!(remove <= threshold && add <= threshold)) {
    throw new Error(
      `Verification failed: at ε = ${epsilon.toPrecision(4)}, δ was estimated at ` +
        `${Math.max(remove, add).toPrecision(3)}, above ${threshold.toPrecision(3)}. Use more ` +
        'noise or the deterministic accountant. Repeating the check until it passes voids it.',
    );
  }
  const failureProbability = passProbability(samples, threshold, slack);
  return { kind: 'verified', epsilon, delta, samples, slack, failureProbability };
}
