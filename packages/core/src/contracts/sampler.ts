import type { SecureRandom } from '../step/random';
import type { ExampleSpec, Examples } from './data';
import type { SamplingLaw } from './declarations';

/** The examples of one step. It is secret, and so is its size. */
export interface Batch {
  /** Indices into the data; may be empty. */
  readonly rows: readonly number[];
  /** For units with many rows: how many consecutive entries of `rows` each unit has (1 or more). */
  readonly rowsPerUnit?: readonly number[];
  /** Asks for rows of weight 0 up to this size, so that every step has the same shapes. */
  readonly padTo?: number;
  /**
   * Turns what was read for `rows[from]` onward into the examples to train on, row by row: cutting
   * a window, say, or augmenting it. It runs inside `tf.tidy`.
   */
  prepare?(examples: Examples, from: number): Examples;
}

/** The sampler stage: draws the batches, and declares how. It never sees a value of the data. */
export interface Sampler {
  readonly law: SamplingLaw;
  /** What the noisy sums are divided by: the expected batch size, never the realised one. */
  readonly divisor: number;
  /** Need not be whole. */
  readonly stepsPerEpoch: number;
  /** What the guarantee protects, as in "any one example". */
  readonly unit: string;
  /** How many units the data holds, if that is not its number of rows. */
  readonly units?: number;
  /**
   * Set it if nothing that the sampler declares, its notes included, depends on the number of units.
   * Only then does a statement say that the guarantee hides whether a unit is in the data.
   */
  readonly hidesCount?: boolean;
  /** Sentences for a unit that is not one example, in place of the statement's usual ones. */
  readonly wording?: {
    /** Says that the guarantee hides what a unit holds, and not that it is there. */
    readonly presence?: string;
    /** Says who is protected less than the unit is. */
    readonly overlap?: string;
  };
  /** Set it if batches carry `rowsPerUnit`. */
  readonly manyRowsPerUnit?: boolean;
  /** What a row holds after `prepare`, if that differs from what the data holds. */
  readonly prepared?: ExampleSpec;
  /** Sentences for the privacy statement: how batches are drawn, and what is treated as public. */
  readonly notes: readonly string[];
  /** Another way to sample, whose ε at the same noise the statement shows for comparison. */
  readonly comparison?: { readonly name: string; readonly law: SamplingLaw };
  /** The batch of a step. It depends only on the step and the run's secret randomness. */
  draw(step: number, random: SecureRandom): Batch;
}
