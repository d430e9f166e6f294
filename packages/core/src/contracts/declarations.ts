import type { EventDefinition, Json, Mechanism } from '@privgrad/accounting';

/** A law that the core does not know. Some plugin must bring its {@link Analysis}. */
export interface CustomLaw {
  readonly kind: 'custom';
  readonly name: string;
  readonly parameters: Json;
}

/** How one unit can take part in the batches. */
export type SamplingLaw =
  /** Each unit joins each batch independently. */
  | { readonly kind: 'poisson'; readonly rate: number }
  /** As `poisson`, then a uniform subset of at most `maxBatchSize` is kept. */
  | {
      readonly kind: 'truncated-poisson';
      readonly datasetSize: number;
      readonly rate: number;
      readonly maxBatchSize: number;
    }
  /** Each batch is a fresh uniform subset of one size. */
  | { readonly kind: 'fixed-size'; readonly datasetSize: number; readonly batchSize: number }
  /**
   * Each unit is in at most one batch of each epoch, by an order that ignores the data. With
   * `sameOrder`, that batch is the same in every epoch.
   */
  | { readonly kind: 'epochs'; readonly stepsPerEpoch: number; readonly sameOrder: boolean }
  /** Each unit picks one bin, independently and once. Step t uses bin t mod `bins`. */
  | { readonly kind: 'balls-in-bins'; readonly bins: number }
  /** Each unit picks one group, independently and once. Step t samples group t mod `groups`. */
  | { readonly kind: 'cyclic-poisson'; readonly groups: number; readonly rate: number }
  | CustomLaw;

/** Whether the declared bounds always hold, or hold up to a random factor. */
export type BoundLaw = { readonly kind: 'certain' } | CustomLaw;

/** The law of the noise, within and across steps. */
export type NoiseLaw = { readonly kind: 'independent-gaussian' } | CustomLaw;

/** Consecutive steps with one noise multiplier: the noise's deviation over the joint sensitivity. */
export interface Segment {
  readonly noiseMultiplier: number;
  readonly steps: number;
}

/** All that the guarantee of a run depends on, as plain data. */
export interface RunDeclaration {
  readonly sampling: SamplingLaw;
  readonly bound: BoundLaw;
  readonly noise: NoiseLaw;
  /** How many named sums each step releases together. */
  readonly sums: number;
  /** The steps that were planned. */
  readonly horizon: number;
  /** The steps to account for, in order: at least one, and at most `horizon`. */
  readonly segments: readonly Segment[];
}

/** A proof that some combination of laws is a certain mechanism. */
export interface Analysis {
  /**
   * The mechanism that dominates the run, or `undefined` for a run outside the proof. Check
   * `sampling`, `bound` AND `noise`, and accept only the kinds that the proof covers.
   */
  analyse(run: RunDeclaration): Mechanism | undefined;
  /** Definitions of the `custom` events that `analyse` gives. */
  readonly definitions?: readonly EventDefinition[];
}
