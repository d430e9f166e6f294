// TensorFlow.js numbers the layers that it names, counting through the whole process. After a search
// those numbers tell which trial won and how many there were, and both must stay secret.
import * as tf from '@tensorflow/tfjs';
import { variableOf } from './objective';

/** Like the counters themselves, the mark belongs to the process and not to one copy of this file. */
const FIRST_SECRET_LAYER = Symbol.for('privgrad.firstSecretLayer');
const marks = globalThis as { [FIRST_SECRET_LAYER]?: number };

/** Layers, containers and weights, with the fields of theirs that hold names. */
interface NameHolder {
  name: string;
  originalName?: string;
  inputNames?: string[];
  outputNames?: string[];
  metricsNames?: string[];
  containerNodes?: Set<string>;
  loss?: object | string;
}

/** Layers are numbered as they are made, so an id marks a point in time. */
export function nextLayerId(): number {
  return tf.layers.activation({ name: 'probe', activation: 'linear' }).id;
}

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

/**
 * What comes before the number in the automatic name of a layer: its class in snake case, and the
 * class itself, as conv2d_Conv2D in conv2d_Conv2D3. Other names give `undefined`.
 */
export function layerStem(name: string): string | undefined {
  const cut = name.lastIndexOf('_');
  const snake = name.slice(0, Math.max(0, cut)).replaceAll('_', '');
  // The name of a class may itself end in a digit.
  for (let end = name.length - 1; end > cut + 1 && /\d/.test(name[end]); end--) {
    if (snake.endsWith(name.slice(cut + 1, end).toLowerCase())) return name.slice(0, end);
  }
  return undefined;
}

/** The same for any layer, and for inputs and models, whose automatic names are plainer. */
function stemOf(layer: tf.layers.Layer): string | undefined {
  const className = layer.getClassName?.() ?? '';
  let plain = className === 'InputLayer' ? 'input' : undefined;
  if (layer instanceof tf.LayersModel) {
    plain = layer instanceof tf.Sequential ? 'sequential_' : className.toLowerCase();
  }
  const numbered =
    plain && layer.name.startsWith(plain) && /^[1-9]\d*$/.test(layer.name.slice(plain.length));
  return numbered ? plain : layerStem(layer.name);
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

/** An optimizer names its state after the variables, and `includeOptimizer` saves those names. */
function renameSlots({ optimizer, weights }: tf.LayersModel): void {
  const slots: Partial<NameHolder>[] = Object.values(optimizer ?? {})
    .filter(Array.isArray)
    .flat();
  for (const weight of weights) {
    const prefix = `${variableOf(weight).name}/`;
    for (const slot of slots) {
      if (!slot?.originalName?.startsWith(prefix)) continue;
      slot.originalName = `${weight.originalName}/${slot.originalName.slice(prefix.length)}`;
    }
  }
}

/**
 * Renames the layers from id `first` on in place, so that `model.save` and `summary` tell nothing either.
 * Symbolic tensors and variables keep their names, by which TensorFlow.js caches and registers them.
 */
export function renameInPlace(models: readonly tf.LayersModel[], first: number): void {
  const layers = [...new Set(models.flatMap(layersIn))].sort((a, b) => a.id - b.id);
  const rename = renamerOf(layers, first);
  for (const weight of new Set(layers.flatMap((layer) => (layer.built ? layer.weights : [])))) {
    const holder = weight as unknown as NameHolder;
    // The suffix that makes `name` unique counts the earlier models too.
    holder.name = holder.originalName = rename(weight.originalName);
  }
  for (const model of models) if (model.built) renameSlots(model);
  for (const layer of layers) {
    const holder = layer as unknown as NameHolder;
    holder.name = rename(holder.name);
    for (const field of ['inputNames', 'outputNames', 'metricsNames'] as const) {
      holder[field] &&= holder[field].map(rename);
    }
    holder.containerNodes &&= new Set([...holder.containerNodes].map(rename));
    if (holder.loss?.constructor === Object) {
      const byOutput = Object.entries(holder.loss);
      holder.loss = Object.fromEntries(byOutput.map(([output, loss]) => [rename(output), loss]));
    }
  }
}
