import * as tf from '@tensorflow/tfjs';
import { tensorsOf } from '../chunks';
import type { DataSource } from '../contracts/data';
import type { Named } from '../contracts/values';
import { weightsOf } from '../objective';
import type { RunSettings } from '../settings';
import { hashOf } from './binary';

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

/** Hashes of all that decides a step's gradient, besides the data, the weights and the key. */
export async function identityOf(settings: RunSettings): Promise<Named<string>> {
  const { objective, optimizer, plugins, budget, noiseMultiplier, epochs, steps } = settings;
  const layers = objective.kind === 'layers' ? objective : undefined;
  const parts = {
    // Plugins key their state and their random streams by the names of variables.
    "the model's variables (their names count: give layers fixed ones)": [
      weightsOf(objective).map(({ name, shape }) => [name, shape]),
      objective.variables.map(({ name }) => name),
    ],
    "the model's layers":
      layers?.model.layers.map((l) => [l.getClassName(), l.getConfig()]) ?? null,
    'the loss': [layers?.loss.map(String) ?? settings.lossSource, settings.classWeight],
    'the optimizer': [optimizer?.getClassName(), optimizer?.getConfig()],
    'the plugins or their options': plugins.map(({ name, settings: options }) => [name, options]),
    'the budget or the noise': [budget.epsilon, budget.delta, noiseMultiplier],
    'the length of the run': [epochs, steps],
    // These change the rounding, and with dropout the masks.
    'the chunk size or memory limit': [settings.chunkSize, settings.memoryLimit],
    'the backend': tf.getBackend(),
  };
  const hashed = Object.entries(parts).map(async ([name, value]) => [name, await hashOf(value)]);
  return Object.fromEntries(await Promise.all(hashed));
}

/** What differs between two identities. Only what both have is compared. */
export function differences(a: Named<string>, b: Named<string>): string[] {
  return Object.keys(a).filter((name) => name in b && a[name] !== b[name]);
}
