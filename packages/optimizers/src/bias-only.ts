import {
  type Objective,
  type Plugin,
  type Refusals,
  type Trait,
  checkNumber,
  checkOptions,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Options of {@link biasOnly}. */
export interface BiasOnlyOptions {
  /** Layers or variables to train as well, or their names. A new output layer belongs here. */
  readonly also?: readonly (string | tf.layers.Layer | tf.Variable)[];
  /** Trains every variable for this many epochs first, under the same budget; 0 unless set. */
  readonly fullEpochs?: number;
}

/** By role and not by rank, since a normalisation's scale is a vector too. */
const BIAS_NAME = /((^|[/_.])(bias|beta)|Bias)(_\d+)?$/;

const variableOf = (weight: tf.LayerVariable): tf.Variable => weight.read() as tf.Variable;

function layersOf(layer: tf.layers.Layer): tf.layers.Layer[] {
  return layer instanceof tf.LayersModel ? [layer, ...layer.layers.flatMap(layersOf)] : [layer];
}

function variablesMeant(
  objective: Objective,
  wanted: string | tf.layers.Layer | tf.Variable,
): readonly tf.Variable[] {
  if (wanted instanceof tf.Variable) return [wanted];
  if (typeof wanted !== 'string') return wanted.weights.map(variableOf);
  const layers = objective.kind === 'layers' ? layersOf(objective.model) : [];
  const weights = layers.flatMap((layer) =>
    layer.weights.filter(({ originalName }) => layer.name === wanted || originalName === wanted),
  );
  return [...weights.map(variableOf), ...objective.variables.filter((v) => v.name === wanted)];
}

function select(objective: Objective, also: Required<BiasOnlyOptions>['also']): tf.Variable[] {
  const chosen = new Set(objective.variables.filter(({ name }) => BIAS_NAME.test(name)));
  for (const wanted of also) {
    const found = variablesMeant(objective, wanted).filter((v) => objective.variables.includes(v));
    if (found.length === 0) {
      throw new Error(
        `biasOnly cannot also train "${typeof wanted === 'string' ? wanted : wanted.name}": the ` +
          'model has no trainable layer or variable of that name. Check it, or unfreeze it.',
      );
    }
    for (const variable of found) chosen.add(variable);
  }
  if (chosen.size === 0) {
    throw new Error(
      'biasOnly found no trainable variable whose name ends in "bias" or "beta". Give the layers ' +
        'biases, or list what to train in the option "also".',
    );
  }
  return [...chosen];
}

/**
 * DP-BiTFiT: fine-tunes the biases, and the shifts of normalisation layers, and nothing else. The
 * other weights get no gradient, noise or update.
 *
 * Guarantee: that of the run without it. The starting weights must be public, or on the ledger.
 */
export function biasOnly(options: BiasOnlyOptions = {}): Plugin {
  checkOptions('biasOnly', options, ['also', 'fullEpochs']);
  const { also = [], fullEpochs = 0 } = options;
  checkNumber('fullEpochs', fullEpochs, { atLeast: 0 });
  const isTarget = (entry: unknown): boolean =>
    typeof entry === 'string' || entry instanceof tf.Variable || entry instanceof tf.layers.Layer;
  if (!Array.isArray(also as unknown) || !also.every(isTarget)) {
    throw new TypeError('also must be an array of layers, variables or their names.');
  }
  const switches = fullEpochs > 0;
  return {
    name: 'biasOnly',
    slots: ['variables'],
    // Generated names differ between copies of a model, so `restore` compares positions instead.
    settings: { also: also.map((entry) => (typeof entry === 'string' ? entry : null)), fullEpochs },
    traits: (switches
      ? ['names-layers', 'changing-variables']
      : ['names-layers']) satisfies Trait[],
    refuses: switches
      ? ({
          'correlated-noise':
            'correlated noise is planned for one set of variables. Drop fullEpochs, and run the ' +
            'two phases one after the other on one ledger.',
        } satisfies Refusals)
      : {},
    setup({ objective, stepsPerEpoch }) {
      const chosen = select(objective, also);
      const fullSteps = Math.ceil(fullEpochs * stepsPerEpoch - 1e-9);
      const count = (variables: readonly tf.Variable[]): number =>
        variables.reduce((sum, { size }) => sum + size, 0);
      const positions = objective.variables.flatMap((v, i) => (chosen.includes(v) ? [i] : []));
      return {
        save: () => ({ positions }),
        restore(state) {
          if (String(state.positions) !== String(positions)) {
            throw new Error(
              'biasOnly trained other variables in the saved run. Use the same ones.',
            );
          }
        },
        variables: (step) => (step < fullSteps ? objective.variables : chosen),
        notes: [
          `${switches ? `After ${fullSteps} steps, only` : 'Only'} ${count(chosen)} of the ` +
            `${count(objective.variables)} weights were trained. The guarantee does not cover ` +
            'the data behind the starting weights, unless it is on the same ledger.',
        ],
      };
    },
  };
}
