import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import * as v from 'valibot';
import { layersArtifacts } from '../checkpoint/store';
import { parseStored } from '../contracts/stored';
import { prepareBackend } from '../ops/current-backend';
import { type PrivacyReport, reportFor } from '../report/privacy-report';
import { type NewFile, replaceFiles } from './files';

const sha256 = (bytes: string | Uint8Array): string =>
  createHash('sha256').update(bytes).digest('hex');

/**
 * The files of a published model. The report is written first, so that a crash in between never
 * leaves new weights beside an older report with a smaller ε.
 */
export function modelFiles(
  folder: string,
  { weightData, weightSpecs, ...description }: tf.io.ModelArtifacts,
  report: PrivacyReport,
): NewFile[] {
  const weightsManifest = [{ paths: ['weights.bin'], weights: weightSpecs }];
  const weights = new Uint8Array(tf.io.CompositeArrayBuffer.join(weightData));
  const model = { file: 'weights.bin', sha256: sha256(weights) };
  return Object.entries({
    'privacy.json': JSON.stringify(reportFor(report, model), null, 2),
    'weights.bin': weights,
    'model.json': JSON.stringify({ ...description, weightsManifest }),
  }).map(([name, contents]) => ({ path: join(folder, name), contents, mode: 0o644 }));
}

const PAGE = 'report.html';
/** Every page that `privacyReportHtml` has written holds this. */
const PAGE_MARK = `content="default-src 'none'; style-src 'unsafe-inline'"`;

/**
 * The report page, if it is about the weights that `files` replace. Left there, it would state a
 * wrong ε.
 */
export function stalePage(folder: string, files: readonly NewFile[]): string[] {
  const weights = files.find(({ path }) => basename(path) === 'weights.bin')!;
  if (![weights.path, join(folder, PAGE)].every(existsSync)) return [];
  const [page, hash] = [readFileSync(join(folder, PAGE), 'utf8'), sha256(weights.contents)];
  // A page may have been written for the new weights just before them. It shows their hash.
  const isCurrent = page.includes(hash.slice(0, 16)) || sha256(readFileSync(weights.path)) === hash;
  return page.includes(PAGE_MARK) && !isCurrent ? [PAGE] : [];
}

/**
 * Writes a standard `model.json` and `weights.bin`, with the report as `privacy.json`. A
 * `report.html` about the model that was there is removed with that model.
 */
export async function saveModel(
  folder: string,
  model: tf.LayersModel,
  report: PrivacyReport,
): Promise<void> {
  const files = modelFiles(folder, await layersArtifacts(model), report);
  mkdirSync(folder, { recursive: true });
  replaceFiles(files, stalePage(folder, files));
  if (existsSync(join(folder, 'secret', 'checkpoint.bin'))) {
    console.warn(
      `privgrad: ${folder} also holds a checkpoint, whose key removes the noise. Delete ` +
        `${join(folder, 'secret')} before you publish that folder.`,
    );
  }
}

/** What is needed to find the weights. TensorFlow.js checks the topology itself. */
const ModelFile = v.object({
  weightsManifest: v.array(v.object({ paths: v.array(v.string()), weights: v.array(v.unknown()) })),
});

/** Loads a TensorFlow.js model from a folder with its `model.json`. */
export async function loadModel(folder: string): Promise<tf.LayersModel> {
  // A backend's shortcuts, such as a fused LSTM, serve prediction as well as training.
  await tf.ready();
  prepareBackend();
  try {
    const json = JSON.parse(readFileSync(join(folder, 'model.json'), 'utf8')) as tf.io.ModelJSON;
    const { weightsManifest } = parseStored(ModelFile, json, (fault) => `in model.json, ${fault}`);
    const shards = weightsManifest.flatMap(({ paths }) => paths);
    const bytes = Buffer.concat(shards.map((path) => readFileSync(join(folder, path))));
    const specs = tf.io.getWeightSpecs(json.weightsManifest);
    const artifacts = tf.io.getModelArtifactsForJSONSync(json, specs, new Uint8Array(bytes).buffer);
    return await tf.loadLayersModel(tf.io.fromMemory(artifacts));
  } catch (cause) {
    throw new Error(
      `Cannot load a model from ${folder}: ${(cause as Error).message}. The folder must hold a ` +
        'whole model.json and its weight files.',
      { cause },
    );
  }
}
