// TensorFlow.js gives a rebuilt model new names, and plugins key their state and their random streams
// by name. While a run is at work, its model therefore bears the names that it had when the run began.
// Between steps, and so in callbacks, it has its own.
import * as tf from '@tensorflow/tfjs';
import type { Objective } from '../contracts/model';
import type { Plugin } from '../contracts/plugin';
import { innerLayers, variableOf, weightsOf } from './objective';

/** The trait of a plugin whose options name layers, and that looks them up in `setup`. */
export const NAMES_LAYERS = 'names-layers';

/** All the names in a model, by position. */
export interface Names {
  /** Of every variable, frozen ones too. */
  readonly variables: readonly string[];
  /** The `originalName` of each of the layers' weights. */
  readonly weights: readonly string[];
  readonly layers: readonly string[];
}

/** The names of one run. */
export interface BorrowedNames {
  /** Runs `work` with the model under these names, and then gives it back its own. */
  during<T>(work: () => Promise<T>): Promise<T>;
  /** The plugin, such that its `setup` still finds the layers that its options name. */
  adapt(plugin: Plugin): Plugin;
}

function layersOf(objective: Objective): tf.layers.Layer[] {
  const within = (layer: tf.layers.Layer): tf.layers.Layer[] => [
    layer,
    ...innerLayers(layer).flatMap(within),
  ];
  return objective.kind === 'layers' ? [...new Set(within(objective.model))] : [];
}

function layerWeightsOf(objective: Objective): tf.LayerVariable[] {
  return objective.kind === 'layers' ? objective.model.weights : [];
}

/** The names that a model has now. */
export function namesOf(objective: Objective): Names {
  return {
    variables: weightsOf(objective).map(({ name }) => name),
    weights: layerWeightsOf(objective).map(({ originalName }) => originalName),
    layers: layersOf(objective).map(({ name }) => name),
  };
}

function setNames(objective: Objective, names: Names): void {
  weightsOf(objective).forEach((variable, i) => (variable.name = names.variables[i]));
  layerWeightsOf(objective).forEach((weight, i) =>
    Object.assign(weight, { name: variableOf(weight).name, originalName: names.weights[i] }),
  );
  const layers = layersOf(objective);
  const wanted = new Map(layers.map((layer, i) => [layer, names.layers[i] ?? layer.name]));
  // A model lists its nodes by their layers' names, and saves only those that it finds there.
  for (const model of layers.filter((layer) => layer instanceof tf.LayersModel)) {
    const renamed = new Map(model.layers.map((layer) => [layer.name, wanted.get(layer)]));
    const keys = [...model.containerNodes].map((key) =>
      key.replace(/^.*(?=_ib-\d+$)/, (name) => renamed.get(name) ?? name),
    );
    model.containerNodes = new Set(keys);
  }
  for (const [layer, name] of wanted) layer.name = name;
}

/** Lets a run use `names`, where they are not the model's own. */
export function borrowNames(objective: Objective, names?: Names): BorrowedNames {
  const own = names && namesOf(objective);
  if (!own || JSON.stringify(own) === JSON.stringify(names)) {
    return { during: (work) => work(), adapt: (plugin) => plugin };
  }
  return {
    async during(work) {
      setNames(objective, names);
      try {
        return await work();
      } finally {
        setNames(objective, own);
      }
    },
    adapt(plugin) {
      if (!plugin.setup || !plugin.traits?.includes(NAMES_LAYERS)) return plugin;
      const setup: Plugin['setup'] = (context) => {
        setNames(objective, { ...own, variables: names.variables });
        try {
          return plugin.setup!(context);
        } finally {
          setNames(objective, names);
        }
      };
      return Object.assign(Object.create(plugin), { setup });
    },
  };
}

/**
 * Optimizers look variables up by name in one table for the whole process, where a borrowed name may
 * belong to an earlier build. `work` is synchronous, so no other model sees the table changed.
 */
export function withRegistered(variables: readonly tf.Variable[], work: () => void): void {
  const table = tf.engine().registeredVariables;
  const borrowers = variables.filter((variable) => table[variable.name] !== variable);
  const owners = borrowers.map(({ name }): tf.Variable | undefined => table[name]);
  for (const variable of borrowers) table[variable.name] = variable;
  try {
    work();
  } finally {
    borrowers.forEach(({ name }, i) => {
      const owner = owners[i];
      if (owner) table[name] = owner;
      else delete table[name];
    });
  }
}
