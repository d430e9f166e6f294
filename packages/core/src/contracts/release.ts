import type * as tf from '@tensorflow/tfjs';
import type { SecureRandom } from '../step/random';
import type { RawSums, SumSpec } from './clip';
import type { NoiseLaw } from './declarations';
import type { Step } from './step';
import type { Named, NotRaw, Raw, Released } from './values';

/** Adds this worker's sums to those of the others, before the noise. */
export interface Reducer {
  /** The sums over all workers, as new tensors. */
  reduce(sums: RawSums): RawSums | Promise<RawSums>;
}

/** The query stage: shares one step's budget among its sums, which are released as one event. */
export interface Query {
  /** The standard deviation of the noise on each sum, in order. */
  deviations(sums: readonly SumSpec[], noiseMultiplier: number): readonly number[];
  /**
   * The largest L2 norm of one unit's contribution to all the sums, each divided by its deviation. The
   * default, √Σ(bound/deviation)², always holds. The loop checks it against the noise multiplier.
   */
  sensitivity?(sums: readonly SumSpec[], deviations: readonly number[]): number;
}

/** One tensor of one sum, ready for noise. */
export interface NoisePart {
  /** Names the tensor and its sum; the same at every step. */
  readonly key: string;
  readonly sum: Raw<tf.Tensor>;
  /** What noise at multiplier 1 and bound 1 must be multiplied by. */
  readonly deviation: number;
}

/** The noise stage: adds the noise. */
export interface Noise {
  readonly law: NoiseLaw;
  /**
   * For each part, (sum + deviation × noise) × `scale`. It is called once for each step, in order,
   * inside `tf.tidy`, with a secret stream of that step's own.
   */
  perturb(
    parts: readonly NoisePart[],
    scale: number,
    step: Step,
    random: SecureRandom,
  ): readonly NotRaw<tf.Tensor>[];
}

/** A noisy sum over the public divisor. */
export interface ReleasedMean {
  readonly tensors: Named<Released<tf.Tensor>>;
  /** The standard deviation of the noise in each coordinate, if the noise is independent. */
  readonly deviation: number;
}

/** All that one step makes public. Its tensors last for the step; `tf.keep` a clone to hold one. */
export interface Release {
  readonly means: Named<ReleasedMean>;
  readonly divisor: number;
}

/** The postprocess stage: free, since it sees nothing raw. Hooks run inside `tf.tidy`, in the plugins' order. */
export interface Postprocess {
  /** Runs before the batch is drawn. */
  beforeStep?(step: Step): void;
  /** Sees the release before any plugin has changed it. */
  observe?(release: Release, step: Step): void;
  /**
   * Changes the update, one gradient for each variable, on its way to the optimizer. Where another
   * plugin's `transform` has yet to rebuild those from a sum, one that needs them runs after it.
   */
  transform?(
    update: Named<NotRaw<tf.Tensor>>,
    release: Release,
    step: Step,
  ): Named<NotRaw<tf.Tensor>>;
  /** Runs after the optimizer. */
  afterUpdate?(step: Step): void;
  /** Runs after an epoch's last step, outside `tf.tidy`. */
  afterEpoch?(epoch: number): void | Promise<void>;
  /** Values for the callbacks' logs. */
  logs?(): Named<NotRaw<number>>;
}
