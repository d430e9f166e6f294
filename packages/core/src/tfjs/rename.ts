// Changes the names in a built model, for which TensorFlow.js has no public way.
import * as tf from '@tensorflow/tfjs';
import { variableOf } from './layers';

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

/** Sets a weight's unique name, and the name under which it is saved. */
export function setWeightNames(weight: tf.LayerVariable, name: string, originalName: string): void {
  Object.assign(weight, { name, originalName });
}

/** Gives each layer a name. The map must hold every layer of each model that it holds. */
export function setLayerNames(names: ReadonlyMap<tf.layers.Layer, string>): void {
  // A model lists its nodes by their layers' names, and saves only those that it finds there.
  for (const model of [...names.keys()].filter((layer) => layer instanceof tf.LayersModel)) {
    const renamed = new Map(model.layers.map((layer) => [layer.name, names.get(layer)]));
    const keys = [...model.containerNodes].map((key) =>
      key.replace(/^.*(?=_ib-\d+$)/, (name) => renamed.get(name) ?? name),
    );
    model.containerNodes = new Set(keys);
  }
  for (const [layer, name] of names) layer.name = name;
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

/** Applies `rename` to every name that saving or summarising these models and layers would show. */
export function renameEverywhere(
  models: readonly tf.LayersModel[],
  layers: readonly tf.layers.Layer[],
  rename: (text: string) => string,
): void {
  for (const weight of new Set(layers.flatMap((layer) => (layer.built ? layer.weights : [])))) {
    // The unique name is dropped, since its suffix counts the models that were built earlier.
    const name = rename(weight.originalName);
    setWeightNames(weight, name, name);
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
