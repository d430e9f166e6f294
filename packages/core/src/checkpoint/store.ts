import * as tf from '@tensorflow/tfjs';
import type { Objective } from '../contracts/model';
import { withPublicNames } from '../model/public-names';
import type { PrivacyReport } from '../report/privacy-report';

/** One checkpoint, in its two parts. */
export interface Checkpoint {
  /** All that resuming needs. It holds the key to the noise, so it is as secret as the data. */
  readonly secret: Uint8Array;
  /** May be published. For a model given as variables it has weights and no topology. */
  readonly model: tf.io.ModelArtifacts;
  /** May be published. */
  readonly report: PrivacyReport;
}

/** Where a run keeps its newest checkpoint. */
export interface CheckpointStore {
  /** Names the place, for messages. */
  readonly name: string;
  /** About how often a run saves, unless it is given `checkpointSteps`; 60 unless set. */
  readonly seconds?: number;
  /** The secret part; `undefined` if there is none yet. */
  load(): Promise<Uint8Array | undefined>;
  /** Replaces the checkpoint. If it fails or is cut short, a whole one must remain. */
  save(checkpoint: Checkpoint): Promise<void>;
  /** Calls `stop` when the user interrupts the process. It returns a function that ends the watch. */
  onInterrupt?(stop: () => void): () => void;
}

/** The model in the standard format of TensorFlow.js. */
export async function artifactsOf(objective: Objective): Promise<tf.io.ModelArtifacts> {
  if (objective.kind === 'function') {
    const named = objective.variables.map((tensor) => ({ name: tensor.name, tensor }));
    const { data, specs } = await tf.io.encodeWeights(named);
    return { weightData: data, weightSpecs: specs };
  }
  return layersArtifacts(objective.model);
}

/** What `model.save` would write, without the numbers in names that a search has made secret. */
export async function layersArtifacts(model: tf.LayersModel): Promise<tf.io.ModelArtifacts> {
  let artifacts: tf.io.ModelArtifacts = {};
  await model.save({
    async save(given) {
      artifacts = given;
      return { modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(given) };
    },
  });
  return withPublicNames(model, artifacts);
}
