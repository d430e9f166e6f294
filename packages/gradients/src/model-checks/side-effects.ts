// Detects the ways in which data could leave a forward pass without being clipped and noised: a
// write to a variable, or a penalty (a layer's `addLoss` term) that depends on the data.
import type { ExampleSpec, Objective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Forward } from '../model/forward';
import { layersOf, ownerOf } from '../model/walk';
import { type Layer, discardAddedLosses } from '../tfjs/layers';
import { interceptAssignments } from '../tfjs/variables';
import type { Refusal } from './findings';
import { SAFE_RANGE, syntheticRows } from './synthetic-rows';

const DATA_DEPENDENT_PENALTY =
  'it adds a loss (addLoss) that depends on the data, which would escape clipping. Make the ' +
  'term an output of the model, with a loss of its own';

/** The seeds of two batches that have no row in common. */
const BATCHES = [
  [0, 1],
  [2, 3],
];

/**
 * The values of a layer's penalties, as a string to compare, or `undefined` if one of them throws.
 */
function penaltiesOf(layer: Layer): string | undefined {
  try {
    return tf.tidy(() => layer.losses.map((penalty) => penalty().dataSync().join()).join());
  } catch {
    return undefined;
  }
}

/**
 * Runs the model on two synthetic batches, and refuses it if it writes to a variable, adds a
 * penalty as it runs, or has a penalty that differs between the batches or cannot be computed. The
 * writes are suppressed and the added penalties removed, so the model is left as it was.
 */
export function findSideEffect(
  objective: Objective,
  forward: Forward,
  spec: ExampleSpec,
): Refusal | undefined {
  const entries = objective.kind === 'layers' ? layersOf(objective.model) : [];
  // The model itself can hold penalties too.
  const holders =
    objective.kind === 'layers' ? [{ layer: objective.model, path: undefined }, ...entries] : [];
  const layers: Layer[] = holders.map(({ layer }) => layer);

  const findPenalised = (): (typeof holders)[number] | undefined => {
    const counts = layers.map((layer) => layer.losses.length);
    const [first, second] = BATCHES.map((seeds) => {
      tf.tidy(() => void forward(syntheticRows(spec, seeds, SAFE_RANGE), { rules: 'essential' }));
      return layers.map(penaltiesOf);
    });
    return holders.find(
      ({ layer }, i) =>
        layer.losses.length !== counts[i] || first[i] === undefined || first[i] !== second[i],
    );
  };
  let written: tf.Variable | undefined;
  const penalised = interceptAssignments(
    (variable) => (written ??= variable),
    () => discardAddedLosses(layers, findPenalised),
  );

  if (penalised) return { layer: penalised.path, reason: DATA_DEPENDENT_PENALTY };
  if (!written) return undefined;
  return {
    layer: ownerOf(entries, written)?.path,
    reason:
      `it writes to the variable ${written.name} as it runs, which would keep data without ` +
      'noise. Remove the update; for batch normalisation, use groupNormalization or fixModel',
  };
}
