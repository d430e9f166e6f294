/** Data that survives `JSON.stringify` unchanged. */
export type Json =
  null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json };

/**
 * Which two data sets count as neighbours.
 *
 * - `add-remove`: one has a unit that the other lacks.
 * - `zero-out`: one unit's contribution is replaced by zero, and the others keep their places.
 * - `replace-one`: one unit is replaced by any other.
 */
export type Adjacency = 'add-remove' | 'zero-out' | 'replace-one';

/**
 * Gaussian noise on a sum. The multiplier is the noise's standard deviation over the L2 bound on
 * ONE unit's contribution, under every adjacency: for `replace-one` the accountant itself doubles
 * the sensitivity.
 */
export interface GaussianEvent {
  readonly kind: 'gaussian';
  readonly noiseMultiplier: number;
}

/** Laplace noise on a sum. The multiplier is the scale over the L1 bound on one contribution. */
export interface LaplaceEvent {
  readonly kind: 'laplace';
  readonly noiseMultiplier: number;
}

/** Noise of mass ∝ exp(−x²/2σ²) on one integer, to which a unit adds at most `sensitivity`. */
export interface DiscreteGaussianEvent {
  readonly kind: 'discrete-gaussian';
  readonly sigma: number;
  readonly sensitivity: number;
}

/** Gaussian noise on a sum to which a unit adds `sensitivities[i]` with `probabilities[i]`. */
export interface GaussianMixtureEvent {
  readonly kind: 'gaussian-mixture';
  readonly standardDeviation: number;
  readonly sensitivities: readonly number[];
  readonly probabilities: readonly number[];
}

/** `event` on a secret batch that each unit joins independently. */
export interface PoissonEvent {
  readonly kind: 'poisson';
  readonly samplingRate: number;
  readonly event: PrivacyEvent;
}

/** `event` on a secret uniform subset of `batchSize` units, drawn afresh. */
export interface FixedSizeEvent {
  readonly kind: 'fixed-size';
  readonly datasetSize: number;
  readonly batchSize: number;
  readonly event: PrivacyEvent;
}

/** `event` on a Poisson batch of which a uniform subset of at most `maxBatchSize` is kept. */
export interface TruncatedPoissonEvent {
  readonly kind: 'truncated-poisson';
  readonly datasetSize: number;
  readonly samplingRate: number;
  readonly maxBatchSize: number;
  readonly event: PrivacyEvent;
}

/** `event`, `count` times, each with fresh randomness. */
export interface RepeatedEvent {
  readonly kind: 'repeated';
  readonly count: number;
  readonly event: PrivacyEvent;
}

/** Several events, each with fresh randomness. The list must not depend on their outputs. */
export interface ComposedEvent {
  readonly kind: 'composed';
  readonly events: readonly PrivacyEvent[];
}

/** Anything whose Rényi divergence of one order is bounded, such as a run behind a filter. */
export interface RenyiEvent {
  readonly kind: 'renyi';
  readonly order: number;
  readonly divergence: number;
}

/**
 * A mechanism that a plugin analyses. An accountant refuses it unless it was given the definition
 * called `name`.
 */
export interface CustomEvent {
  readonly kind: 'custom';
  readonly name: string;
  readonly parameters: Json;
}

/** What was released, as plain data. A kind never changes its meaning. */
export type PrivacyEvent =
  | GaussianEvent
  | LaplaceEvent
  | DiscreteGaussianEvent
  | GaussianMixtureEvent
  | PoissonEvent
  | FixedSizeEvent
  | TruncatedPoissonEvent
  | RepeatedEvent
  | ComposedEvent
  | RenyiEvent
  | CustomEvent;

/** An event with the adjacency under which it is to be read. */
export interface Mechanism {
  readonly adjacency: Adjacency;
  readonly event: PrivacyEvent;
}
