// TensorFlow.js numbers the layers that it names, counting through the whole process. After a search
// those numbers tell which trial won and how many there were, and both must stay secret.
import * as tf from '@tensorflow/tfjs';
import { nextLayerId, stemOf } from '../tfjs/numbering';
import { renameEverywhere } from '../tfjs/rename';

/** The id of the first layer whose number is secret. It is global, as TensorFlow.js's counters are. */
const FIRST_SECRET_LAYER = Symbol.for('privgrad.firstSecretLayer');
const marks = globalThis as { [FIRST_SECRET_LAYER]?: number };

/** Treats the numbers in the automatic names of all layers made from now on as secret. */
export function hideLayerNumbers(): void {
  marks[FIRST_SECRET_LAYER] ??= nextLayerId();
}

/** A layer and all the layers inside it, whichever fields hold them, in the order of their making. */
function layersIn(root: tf.layers.Layer): tf.layers.Layer[] {
  const found = new Set([root]);
  for (const layer of found) {
    for (const value of Object.values(layer).flat()) {
      if (value instanceof tf.layers.Layer) found.add(value);
    }
  }
  return [...found].sort((a, b) => a.id - b.id);
}

/** Gives a function that replaces, in any text, the automatic names of the layers from id `first` on. */
function renamerOf(layers: readonly tf.layers.Layer[], first: number): (text: string) => string {
  const taken = new Set(layers.flatMap(({ id, name }) => (id < first ? name : [])));
  const names = new Map<string, string>();
  // Users too call their inputs input1 and input2, and those must not trade places.
  const inputs = layers.filter((layer) => stemOf(layer) === 'input');
  inputs.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  for (const layer of [...inputs, ...layers]) {
    const stem = layer.id < first || names.has(layer.name) ? undefined : stemOf(layer);
    if (stem === undefined) continue;
    let number = 1;
    while (taken.has(`${stem}${number}`)) number++;
    taken.add(`${stem}${number}`);
    names.set(layer.name, `${stem}${number}`);
  }
  if (names.size === 0) return (text) => text;
  // A name also shows inside others, as in forward_lstm_LSTM7 and dense_Dense3_input.
  const escaped = [...names.keys()].map((name) => name.replace(/\W/g, '\\$&'));
  const pattern = new RegExp(`(?<![A-Za-z\\d])(?:${escaped.join('|')})(?!\\d)`, 'g');
  return (text) => text.replace(pattern, (name) => names.get(name)!);
}

/** A model's artifacts, with secret numbers replaced by ones that count within the model. */
export function withPublicNames(
  model: tf.LayersModel,
  artifacts: tf.io.ModelArtifacts,
): tf.io.ModelArtifacts {
  const first = marks[FIRST_SECRET_LAYER];
  if (first === undefined) return artifacts;
  const rename = renamerOf(layersIn(model), first);
  const { modelTopology, weightSpecs } = artifacts;
  return { ...artifacts, ...JSON.parse(rename(JSON.stringify({ modelTopology, weightSpecs }))) };
}

/**
 * Renames the layers from id `first` on in place, so that `model.save` and `summary` tell nothing either.
 * Symbolic tensors and variables keep their names, by which TensorFlow.js caches and registers them.
 */
export function renameInPlace(models: readonly tf.LayersModel[], first: number): void {
  const layers = [...new Set(models.flatMap(layersIn))].sort((a, b) => a.id - b.id);
  const rename = renamerOf(layers, first);
  renameEverywhere(models, layers, rename);
}
