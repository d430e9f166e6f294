import type { Objective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Layer } from '../rules/registry';
import { layersOf, ownerOf } from '../rules/walk';

/** Why a model cannot be trained privately. */
export interface Refusal {
  /** The path of the layer at fault, if one is known. */
  readonly layer?: string;
  readonly reason: string;
}

const PENALTY =
  'it adds a loss (addLoss) that depends on the data, which would escape clipping. Make the ' +
  'term an output of the model, with a loss of its own';

/** The values of a layer's own penalties. One that cannot be computed gives `undefined`. */
function penaltiesOf(layer: Layer): string | undefined {
  try {
    return tf.tidy(() => layer.losses.map((penalty) => penalty().dataSync().join()).join());
  } catch {
    return undefined;
  }
}

function noteWrite(note: (variable: tf.Variable) => void): tf.Variable['assign'] {
  return function (this: tf.Variable) {
    note(this);
  };
}

/**
 * Runs the model on two sets of made-up rows, to see whether anything that outlives a pass depends
 * on the data: a variable or a penalty. Writes are held back, so nothing changes.
 */
export function findSideEffect(
  objective: Objective,
  pass: (seed: number) => void,
): Refusal | undefined {
  const placed = objective.kind === 'layers' ? layersOf(objective.model) : [];
  const owners =
    objective.kind === 'layers' ? [{ layer: objective.model, path: undefined }, ...placed] : [];
  const counts = owners.map(({ layer }) => layer.losses.length);
  const { assign } = tf.Variable.prototype;
  let written: tf.Variable | undefined;
  tf.Variable.prototype.assign = noteWrite((variable) => (written ??= variable));
  try {
    const [first, second] = [0, 1].map((seed) => {
      pass(seed);
      return owners.map(({ layer }) => penaltiesOf(layer));
    });
    const penalised = owners.find(
      ({ layer }, i) =>
        layer.losses.length !== counts[i] || first[i] === undefined || first[i] !== second[i],
    );
    if (penalised) return { layer: penalised.path, reason: PENALTY };
    if (!written) return undefined;
    return {
      layer: ownerOf(placed, written)?.path,
      reason:
        `it writes to the variable ${written.name} as it runs, which would keep data without ` +
        'noise. Remove the update; for batch normalisation, use groupNormalization or fixModel',
    };
  } finally {
    owners.forEach(({ layer }, i) => (layer.losses.length = counts[i]));
    tf.Variable.prototype.assign = assign;
  }
}
