import type * as tf from '@tensorflow/tfjs';
import type { Chunk } from './data';
import type { BoundLaw } from './declarations';
import type { Step } from './step';
import type { Named, NotRaw, Raw, Released, Shape } from './values';

/** Declares one sum over the units of a batch. The sum named `gradient` becomes the update. */
export interface SumSpec {
  readonly name: string;
  /** The tensors of the sum. Each of their coordinates gets noise. */
  readonly shapes: Named<Shape>;
  /**
   * The largest L2 norm, over all the tensors together, of one unit's contribution, for EVERY input.
   * The loop allows float32 rounding to exceed it by one part in 1,024, and adds noise for that.
   */
  readonly bound: number;
  /** Its part of the step's budget, in (0, 1). Sums that ask for nothing split what is left. */
  readonly share?: number;
  /** In place of `share`: the standard deviation of its noise. */
  readonly deviation?: number;
}

/** Sums by name, each with the tensors that its {@link SumSpec} declares. */
export type RawSums = Named<Named<Raw<tf.Tensor>>>;

/** What the forward and backward pass showed. It serves measures and non-private logs. */
export interface Observations {
  /** One for each row. */
  readonly losses?: Raw<tf.Tensor1D>;
  readonly outputs?: readonly Raw<tf.Tensor>[];
  /** For each group of tensors, each unit's gradient norm; NaN for padding and non-finite units. */
  readonly norms?: readonly Raw<Float64Array>[];
}

/** What a clip stage can be combined with. The core refuses the rest. */
export type ClipAbility =
  /** It honours `chunk.weights`. Without this, the loop sends it no padding. */
  | 'padding'
  /** It honours `chunk.owners`. */
  | 'many-rows-per-unit'
  /** It honours `step.clipFactor`. */
  | 'clip-schedule'
  /** It takes its gradients from `context.gradients`. */
  | 'gradient-source';

/** The clip stage: turns examples into sums to which each unit adds a bounded amount. */
export interface Clip {
  /** `certain` unless set. */
  readonly law?: BoundLaw;
  readonly abilities?: readonly ClipAbility[];
  /** About how much tensor memory one row of a chunk takes, from which the chunk size follows. */
  readonly bytesPerRow?: number;
  /** The sums of a step, from public and released values alone. It must have no side effects. */
  sums(step: Step): readonly SumSpec[];
  /** The chunk's part of each sum. A non-finite unit adds zero. It runs inside `tf.tidy`. */
  clip(chunk: Chunk, step: Step): Observations & { readonly sums: RawSums };
}

/** Further bounded sums over the same batch, released in the same event as the clip's. */
export interface Measure {
  sums(step: Step): readonly SumSpec[];
  /** It must honour `chunk.weights` and `chunk.owners`. It runs inside `tf.tidy`. */
  measure(chunk: Chunk, observations: Observations, step: Step): RawSums;
}

/** How to scale each unit's gradient, given its norm, before the gradients are summed. */
export interface Weighing {
  /** A partition of the names in {@link GradientSource.shapes}. Each part has its own norm. */
  readonly groups: readonly (readonly string[])[];
  /** One for each sum: from a finite norm, which may be 0, to the factor on that gradient. */
  readonly rules: readonly ((norm: number, group: number) => number)[];
}

/** The result of a {@link Weighing}. */
export interface WeighedChunk extends Observations {
  /** For each rule, the sum over the units of factor × gradient. */
  readonly sums: readonly Named<Raw<tf.Tensor>>[];
  readonly norms: readonly Raw<Float64Array>[];
}

/**
 * Per-unit gradients, or a public linear map of them, without necessarily forming them.
 *
 * Guarantee: the norm given to a rule is at least that of what its factor multiplies (up to the
 * rounding that {@link SumSpec.bound} allows), and depends on no other unit. Padding and non-finite
 * units add exactly zero. `chunk.owners` is honoured.
 */
export interface GradientSource {
  readonly bytesPerRow?: number;
  /** The tensors of a gradient at this step. It must have no side effects. */
  shapes(step: Step): Named<Shape>;
  /** The variable to which a tensor belongs, if tensors do not go by their variables' names. */
  variableOf?(name: string): string;
  /** It runs inside `tf.tidy`. */
  weigh(chunk: Chunk, step: Step, weighing: Weighing): WeighedChunk;
  /** Maps the released mean back to one gradient for each variable. */
  reconstruct?(mean: Named<Released<tf.Tensor>>, step: Step): Named<NotRaw<tf.Tensor>>;
}
