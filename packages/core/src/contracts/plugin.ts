import type { Accountant, Json, Mechanism } from '@privgrad/accounting';
import type * as tf from '@tensorflow/tfjs';
import type { SecureRandom } from '../step/random';
import type { Clip, GradientSource, Measure } from './clip';
import type { ExampleSpec } from './data';
import type { Analysis, SamplingLaw } from './declarations';
import type { Objective } from './model';
import type { Noise, Postprocess, Query, Reducer } from './release';
import type { Sampler } from './sampler';
import type { Trait } from './traits';
import type { Named, PluginState } from './values';

/** The guarantee to stay within. Without `epsilon` there is no limit. */
export interface Budget {
  readonly epsilon?: number;
  readonly delta: number;
}

/** What every plugin is told before a run. No row has been read. */
export interface BaseContext {
  readonly objective: Objective;
  /** The number of rows. If `setup` reads it, the statement treats it as public. */
  readonly dataSize: number;
  readonly budget: Budget;
  /** The noise multiplier, if the user fixed it. Otherwise it is calibrated after set-up. */
  readonly noiseMultiplier?: number;
  /** This plugin's own stream. Fork it by step, and a resumed run draws the same values. */
  readonly random: SecureRandom;
  /** Shows the user a warning, once. The message must not depend on the values of the data. */
  warn(message: string): void;
}

/** What a sampler is told. */
export interface SamplerContext extends BaseContext {
  /** The data source's `layout`. */
  readonly layout?: Json;
  /** How many steps the run has, if an epoch has this many. */
  stepsFor(stepsPerEpoch: number): number;
  /** The law that another plugin would like for this expected batch size, if any. */
  preferredLaw(batchSize: number): SamplingLaw | undefined;
}

/** What the later stages are told. */
export interface RunContext extends BaseContext {
  readonly steps: number;
  readonly stepsPerEpoch: number;
  readonly sampling: SamplingLaw;
  readonly divisor: number;
  /** What a row of a chunk holds. */
  readonly examples: ExampleSpec;
  /** Whether rows carry sample weights. */
  readonly weighsSamples: boolean;
  /** The gradient source of the plugin that holds the `gradients` slot, if there is one. */
  readonly gradients?: GradientSource;
  /** The variables trained at a step. */
  variablesAt(step: number): readonly tf.Variable[];
  /** The epoch, from 0, in which a step falls. */
  epochOf(step: number): number;
}

/** Multiplies the noise multiplier, step by step. */
export interface NoiseSchedule {
  factor(step: number): number;
  /**
   * Set it if `factor` follows released values. The run then reserves the whole budget and stops
   * when a Rényi filter says so. Before the run, `factor` gives a guess.
   */
  readonly adaptive?: boolean;
}

/** The stages that at most one plugin can supply. */
export interface ExclusiveStages {
  /** Chooses the variables to train at a step, as a function of the step alone. */
  readonly variables: (step: number) => readonly tf.Variable[];
  readonly gradients: GradientSource;
  readonly clip: Clip;
  /** Gives `step.clipFactor`, from public and released values. */
  readonly clipSchedule: (step: number) => number;
  readonly reducer: Reducer;
  readonly query: Query;
  readonly noise: Noise;
  readonly noiseSchedule: NoiseSchedule;
  /** Takes the place of the user's optimizer. */
  readonly optimizer: tf.Optimizer;
  readonly accountant: Accountant;
}

/** A place that at most one plugin can fill. */
export type Slot = 'sampler' | keyof ExclusiveStages;

/** A plugin's part in one run. */
export interface Stages extends Partial<ExclusiveStages> {
  readonly measure?: Measure;
  readonly postprocess?: Postprocess;
  /** A privacy analysis for this plugin's laws. It is tried before the standard one. */
  readonly analysis?: Analysis;
  /** Sentences for the privacy statement. */
  readonly notes?: readonly string[];
  /** A last check of the planned mechanism, before any budget is spent. Throw to refuse the run. */
  verify?(planned: Mechanism, signal?: AbortSignal): void | Promise<void>;
  /** All the state that outlives a step. The caller copies the tensors and does not dispose them. */
  save?(): PluginState;
  /** Continues from what `save` gave. The caller disposes the tensors, so clone those to keep. */
  restore?(state: PluginState): void;
  /** Frees every tensor that the plugin kept. */
  dispose?(): void;
}

/** The processes of a data-parallel run. They share the secret key, so they trust each other. */
export interface Workers {
  /** Counts from 0. */
  readonly rank: number;
  readonly count: number;
  /** Set it if all workers must hold the same rows in the same order. The core then checks that. */
  readonly sameData?: boolean;
  /** Every worker's bytes, in order of rank. All workers call it together. */
  gather(bytes: Uint8Array): readonly Uint8Array[] | Promise<readonly Uint8Array[]>;
}

/** A method, as a plain object from a factory. State belongs to `setup`, so it can be reused. */
export interface Plugin {
  readonly name: string;
  /** The exclusive slots that it fills: exactly those that `sampler` and `setup` supply. */
  readonly slots?: readonly Slot[];
  /** Its options, as plain data, so that a resumed run can tell whether they changed. */
  readonly settings?: Json;
  /** Facts about it that other plugins may refuse. {@link Trait} lists the known ones. */
  readonly traits?: readonly (Trait | (string & {}))[];
  /** The traits that it cannot be combined with, each with the reason and a way out. */
  readonly refuses?: Named<string>;
  /**
   * Given with a `reducer`. All workers then start from the first one's weights and key, so that they
   * derive one and the same noise, and each samples from a stream of its own.
   */
  readonly workers?: Workers;
  /** The sampling that suits it best. A sampler may follow this; nothing relies on it. */
  preferSampling?(context: BaseContext, batchSize: number, steps: number): SamplingLaw | undefined;
  /** Makes the sampler of one run. */
  sampler?(context: SamplerContext): Sampler;
  /** Makes the other stages of one run. Throw here to refuse; change no weight before a step. */
  setup?(context: RunContext): Stages;
}
