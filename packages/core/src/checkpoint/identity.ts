import * as tf from '@tensorflow/tfjs';
import type { DataSource } from '../contracts/data';
import type { Named } from '../contracts/values';
import { NAMES_LAYERS, type Names, namesOf } from '../model/borrowed-names';
import { weightsOf } from '../model/objective';
import type { RunSettings } from '../run/settings';
import { tensorsOf } from '../step/chunks';
import { hashOf } from './binary';
import { type Renamer, firstBuildNames, layerRenumberer } from './first-build';

/** Rows are hashed in blocks of about this many values. */
const BLOCK_VALUES = 2 ** 20;

/** A hash of every value in the data. It is as secret as the data. */
export async function fingerprintOf(data: DataSource): Promise<string> {
  const { size, inputs, targets, layout } = data;
  let hash = await hashOf({ size, inputs, targets, layout });
  if (data.fingerprint) return hashOf([hash, await data.fingerprint()]);
  const width = [...inputs, ...targets].reduce(
    (n, { shape }) => n + tf.util.sizeFromShape([...shape]),
    0,
  );
  const block = Math.ceil(BLOCK_VALUES / Math.max(width, 64));
  for (let from = 0; from < size; from += block) {
    const rows = Array.from({ length: Math.min(block, size - from) }, (_, i) => from + i);
    const tensors = tensorsOf(await data.read(rows));
    hash = await hashOf([hash, await Promise.all(tensors.map((tensor) => tensor.data()))]);
    tf.dispose(tensors);
  }
  return hash;
}

/** The key of the variables' hash. Stored checkpoints use these words, so they cannot change. */
const VARIABLES = "the model's variables (their names count: give layers fixed ones)";

/** Hashes of a run's settings, and the names that went into them. */
interface Identity {
  readonly names: Names;
  readonly hashes: Named<string>;
}

/** Which layer feeds which. A Sequential has only the order of its layers. */
function connectionsOf(model?: tf.LayersModel): unknown {
  if (!model || model instanceof tf.Sequential) return null;
  const { layers, inputLayers, outputLayers } = model.getConfig();
  const inbound = (layers as tf.serialization.ConfigDict[]).map((layer) => layer.inboundNodes);
  return [inbound, inputLayers, outputLayers];
}

/**
 * Hashes of everything that decides a step's gradient, besides the data, the weights and the key.
 * With `this build` they use the model's present names. With `first build` they use the names that
 * it would have in a new process, which are the same for every build of the model.
 */
export async function identityOf(
  settings: RunSettings,
  build: 'this build' | 'first build',
): Promise<Identity> {
  const { objective, optimizer, plugins, budget, noiseMultiplier, epochs, steps } = settings;
  const layers = objective.kind === 'layers' ? objective : undefined;
  const rename: Renamer = build === 'first build' ? layerRenumberer() : (value) => value;
  const configs = rename(layers?.model.layers.map((l) => [l.getClassName(), l.getConfig()]));
  const weights = weightsOf(objective);
  const names = build === 'first build' ? firstBuildNames(objective, rename) : namesOf(objective);
  const parts = {
    [VARIABLES]: [
      weights.map(({ shape }, i) => [names.variables[i], shape]),
      objective.variables.map((variable) => names.variables[weights.indexOf(variable)]),
    ],
    "the model's layers": configs ?? null,
    "the connections of the model's layers": rename(connectionsOf(layers?.model)),
    'the loss': [layers?.loss.map(String) ?? settings.lossSource, rename(settings.classWeight)],
    'the optimizer': [optimizer?.getClassName(), optimizer?.getConfig()],
    // Only a plugin with this trait is set up under the model's own names. For any other, a layer
    // name in its options must match the checkpoint's exactly.
    'the plugins or their options': plugins.map(({ name, traits, settings: options }) => [
      name,
      traits?.includes(NAMES_LAYERS) ? rename(options) : options,
    ]),
    'the budget or the noise': [budget.epsilon, budget.delta, noiseMultiplier],
    'the length of the run': [epochs, steps],
    // These change the rounding, and with dropout the masks.
    'the chunk size or memory limit': [settings.chunkSize, settings.memoryLimit],
    'the backend': tf.getBackend(),
  };
  const hashed = Object.entries(parts).map(async ([name, value]) => [name, await hashOf(value)]);
  return { names, hashes: Object.fromEntries(await Promise.all(hashed)) };
}

/** What differs between two identities. Only what both have is compared. */
export function differences(a: Named<string>, b: Named<string>): string[] {
  return Object.keys(a)
    .filter((name) => name in b && a[name] !== b[name])
    .map((name) => (name === VARIABLES ? "the model's variables" : name));
}
