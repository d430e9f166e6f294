import { calibrateNoise } from './calibrate';
import type { Mechanism } from './events';
import { pldAccountant } from './pld/accountant';

/** Steps of DP-SGD that share their settings. */
export interface Segment {
  readonly noiseMultiplier: number;
  /** The probability with which each example joins each batch. */
  readonly samplingRate: number;
  readonly steps: number;
}

/** One segment, or several, at a δ. */
export type DpsgdQuery = (Segment | { readonly segments: readonly Segment[] }) & {
  readonly delta: number;
};

export function segmentsOf(query: DpsgdQuery): readonly Segment[] {
  if (!('segments' in query) || query.segments === undefined) return [query as Segment];
  if ((query as Partial<Segment>).steps !== undefined) {
    throw new RangeError('Give either `segments` or one set of settings with `steps`, not both.');
  }
  return query.segments;
}

export function dpsgdMechanism(segments: readonly Segment[]): Mechanism {
  const events = segments.map(({ noiseMultiplier, samplingRate, steps }) => ({
    kind: 'repeated' as const,
    count: steps,
    event: {
      kind: 'poisson' as const,
      samplingRate,
      event: { kind: 'gaussian' as const, noiseMultiplier },
    },
  }));
  return { adjacency: 'add-remove', event: { kind: 'composed', events } };
}

/**
 * The ε of DP-SGD; `Infinity` without noise.
 *
 * Guarantee: an upper bound under add-remove adjacency, for Poisson batches. It does not hold for
 * shuffled or fixed-size batches.
 */
export function epsilonFor(query: DpsgdQuery): number {
  return pldAccountant().epsilon(dpsgdMechanism(segmentsOf(query)), query.delta);
}

/** The least noise multiplier, to 0.1% or better, at which `epsilonFor` gives at most `epsilon`. */
export function noiseMultiplierFor(query: {
  readonly epsilon: number;
  readonly samplingRate: number;
  readonly steps: number;
  readonly delta: number;
}): number {
  const { epsilon, samplingRate, steps, delta } = query;
  return calibrateNoise({
    epsilon,
    delta,
    mechanism: (noiseMultiplier) => dpsgdMechanism([{ noiseMultiplier, samplingRate, steps }]),
  });
}
