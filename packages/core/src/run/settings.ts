import type * as tf from '@tensorflow/tfjs';
import type { Snapshot } from '../checkpoint/snapshot';
import type { CheckpointStore } from '../checkpoint/store';
import type { DataSource } from '../contracts/data';
import type { Objective } from '../contracts/model';
import type { Plugin } from '../contracts/plugin';
import type { ClassWeights } from '../model/objective';
import type { PrivacySettings } from '../plan/plan-run';

/** Everything that a run is made from, checked by the trainer. */
export interface RunSettings extends PrivacySettings {
  readonly objective: Objective;
  /** The text of a function model's `losses`. */
  readonly lossSource?: string;
  readonly classWeight?: ClassWeights;
  readonly optimizer?: tf.Optimizer;
  readonly plugins: readonly Plugin[];
  readonly data: DataSource;
  readonly validation?: DataSource;
  readonly epochs?: number;
  readonly steps?: number;
  readonly chunkSize?: number;
  readonly memoryLimit?: number;
  readonly seed?: number | string;
  readonly nonPrivateLogs?: boolean;
  readonly caveats?: readonly string[];
  /** Whether the user's code runs between steps, and so sees the model as it trains. */
  readonly watched?: boolean;
  readonly signal?: AbortSignal;
  readonly checkpoint?: CheckpointStore;
  readonly checkpointSteps?: number;
  /** Where to continue from, with no checks. For the contract suites. */
  readonly snapshot?: Snapshot;
  warn(message: string): void;
}
