// TensorFlow.js gives a rebuilt model new names, but plugins key their state and their random streams
// by name. So, during each step of a resumed run, the model borrows the names that the checkpoint
// stored. Between steps, and so in callbacks, it has its own names.
import type * as tf from '@tensorflow/tfjs';
import type { Objective } from '../contracts/model';
import type { Plugin } from '../contracts/plugin';
import type { Trait } from '../contracts/traits';
import { innerLayers, variableOf } from '../tfjs/layers';
import { setLayerNames, setWeightNames } from '../tfjs/rename';
import { weightsOf } from './objective';

/** The trait of a plugin whose options name layers, and that looks them up in `setup`. */
export const NAMES_LAYERS: Trait = 'names-layers';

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
    setWeightNames(weight, variableOf(weight).name, names.weights[i]),
  );
  setLayerNames(
    new Map(layersOf(objective).map((layer, i) => [layer, names.layers[i] ?? layer.name])),
  );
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
