import type * as tf from '@tensorflow/tfjs';

/** The public facts about one step. */
export interface Step {
  /** Counts from 0 in each run. */
  readonly index: number;
  /** Counts from 0. */
  readonly epoch: number;
  /** The rank of this process in a data-parallel run; otherwise 0. */
  readonly worker?: number;
  readonly noiseMultiplier: number;
  /** What a clip schedule asks the clip norm to be multiplied by; 1 without one. */
  readonly clipFactor: number;
  /** The variables trained at this step. The others get no gradient, noise or update. */
  readonly variables: readonly tf.Variable[];
  /** The optimizer in use. */
  readonly optimizer: tf.Optimizer;
}
