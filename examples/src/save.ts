import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';

/** Writes `model.json` and `weights.bin`, as `tf.loadLayersModel` reads them. */
export async function saveModel(model: tf.LayersModel, folder: string): Promise<void> {
  const handler = tf.io.withSaveHandler(async (artifacts) => {
    const { weightData, weightSpecs, ...description } = artifacts;
    const weightsManifest = [{ paths: ['weights.bin'], weights: weightSpecs }];
    writeFileSync(
      join(folder, 'weights.bin'),
      Buffer.from(tf.io.CompositeArrayBuffer.join(weightData)),
    );
    writeFileSync(join(folder, 'model.json'), JSON.stringify({ ...description, weightsManifest }));
    return { modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(artifacts) };
  });
  await model.save(handler);
}
