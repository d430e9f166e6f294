// The training-mode forward pass of a model, from examples to one loss for each row.
import type { Examples, LayersObjective, Objective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type PassContext, withPassContext } from '../autodiff/pass-context';
import { offTape } from '../tfjs/tape';
import { type RuleSet, withRules } from './apply-rules';
import { layersOf } from './walk';

/** The loss of each row, and the model's outputs. A function model has no outputs. */
export interface ForwardResult {
  readonly losses: tf.Tensor1D;
  readonly outputs: tf.Tensor[];
}

interface ForwardOptions extends Partial<
  Pick<PassContext, 'recorded' | 'lookupIds' | 'dropoutOff'>
> {
  readonly rules: RuleSet;
  /** Whether a row with an invalid id or label gets a NaN loss. True unless set. */
  readonly markInvalidRows?: boolean;
}

/** Runs a model on some examples. The result can be differentiated if a tape is open. */
export type Forward = (examples: Examples, options: ForwardOptions) => ForwardResult;

function runLayersModel(
  objective: LayersObjective,
  examples: Examples,
  pass: PassContext,
): ForwardResult {
  const { model } = objective;
  // As in `model.fit`, a vector of shape [rows] is accepted for [rows, 1]. The model casts its
  // inputs.
  const inputs = examples.inputs.map((x, i) =>
    x.rank === 1 && model.inputs[i].shape.length === 2 ? tf.expandDims(x, 1) : x,
  );
  const outputs = [model.call(inputs, { training: true })].flat();
  const targets = examples.targets.map((target, i) => {
    const loss = objective.loss[i];
    const column = target.rank === 1 && outputs[i].rank === 2 ? tf.expandDims(target, 1) : target;
    if (loss === 'sparseCategoricalCrossentropy' && target.dtype === 'float32') {
      // This loss would take a NaN label for class 0, and train on it.
      pass.validity.push(tf.keep(offTape(() => tf.isFinite(target))));
    }
    return typeof loss === 'string' || target.dtype === 'bool'
      ? tf.cast(column, 'float32')
      : column;
  });
  return { losses: objective.lossesOf(outputs, { ...examples, inputs, targets }), outputs };
}

/**
 * NaN for each row that failed a validity check, and 0 for the others: a term to add to the losses.
 */
function invalidRowMarks({ validity, rows }: PassContext): tf.Tensor {
  const valid = validity
    .map((check) => tf.all(tf.reshape(check, [rows, -1]), 1))
    .reduce((all, one) => tf.logicalAnd(all, one));
  return tf.where(valid, tf.zeros([rows]), tf.fill([rows], NaN));
}

/** The forward pass of an objective. It assumes that `layerRefusals` has found nothing. */
export function createForward(objective: Objective): Forward {
  const layers =
    objective.kind === 'layers' ? layersOf(objective.model).map(({ layer }) => layer) : [];
  return (examples, { rules, markInvalidRows = true, lookupIds = [], ...shared }) => {
    const rows = examples.inputs[0].shape[0];
    const pass: PassContext = { ...shared, rows, validity: [], lookupIds };
    const run = (): ForwardResult =>
      objective.kind === 'layers'
        ? withRules(layers, rules, () => runLayersModel(objective, examples, pass))
        : { losses: objective.losses(examples), outputs: [] };
    try {
      return tf.tidy(() => {
        const { losses, outputs } = withPassContext(pass, run);
        if (!markInvalidRows || pass.validity.length === 0) return { losses, outputs };
        const marks = offTape(() => invalidRowMarks(pass));
        return { losses: tf.add<tf.Tensor1D>(losses, marks), outputs };
      });
    } finally {
      tf.dispose(pass.validity);
    }
  };
}

/** The results of several passes as one, with their rows in order. */
export function concatResults(results: readonly ForwardResult[]): ForwardResult {
  return {
    losses: tf.concat(results.map(({ losses }) => losses)),
    outputs: results[0].outputs.map((_, i) => tf.concat(results.map(({ outputs }) => outputs[i]))),
  };
}
