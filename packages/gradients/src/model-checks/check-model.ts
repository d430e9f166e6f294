import {
  type ExampleSpec,
  type FunctionModel,
  type Loss,
  type Objective,
  type RowSpec,
  checkOptions,
  createObjective,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type Findings, probe } from './probe';
import type { Refusal } from './side-effects';
import { checkCopies } from '../rules/single-copy';
import { childrenOf, layersOf, ownerOf } from '../rules/walk';

/** `fast` has a rule, `slow` takes the exact loop, and `refused` cannot be trained privately. */
export type Verdict = 'fast' | 'slow' | 'refused';

/** The verdict on one layer, or on one variable of a function model. */
export interface LayerReport {
  /** Nested names are joined by slashes. */
  readonly name: string;
  readonly verdict: Verdict;
  readonly reason: string;
}

/** What {@link checkModel} found. */
export interface ModelReport {
  /** The worst of all the findings. One slow layer sends the whole model to the loop. */
  readonly verdict: Verdict;
  /** A finding that belongs to no one layer. */
  readonly reason?: string;
  readonly layers: readonly LayerReport[];
  /** All of it, as a table to print. */
  readonly summary: string;
}

/** Options of {@link checkModel}. */
export interface CheckOptions {
  /** The compiled loss unless set, or else the mean squared error. */
  readonly loss?: Loss;
  /** What a row holds. A function model needs it, as does a loss whose targets have their own shape. */
  readonly examples?: ExampleSpec;
}

/** Stands for an axis of any length. It is long enough for a few convolutions and poolings. */
const ANY_LENGTH = 32;

export function specOf(objective: Objective): ExampleSpec {
  if (objective.kind === 'function') {
    throw new Error(
      'A model given as variables does not say what a row holds: pass examples: { inputs, targets }.',
    );
  }
  const inputs = objective.model.inputs.map(({ shape, dtype }) => ({
    shape: shape.slice(1).map((length) => length ?? ANY_LENGTH),
    dtype: dtype as RowSpec['dtype'],
  }));
  const declared = objective.model.outputs.map(({ shape }) => shape.slice(1));
  const shapes = declared.flat().includes(null)
    ? tf.tidy(() => {
        const zeros = inputs.map(({ shape, dtype }) => tf.zeros([1, ...shape], dtype));
        return [objective.model.predict(zeros)].flat().map(({ shape }) => shape.slice(1));
      })
    : (declared as number[][]);
  const targets = shapes.map((shape, i): RowSpec => {
    const sparse = objective.loss[i] === 'sparseCategoricalCrossentropy';
    return { shape: sparse ? [...shape.slice(0, -1), 1] : shape, dtype: 'float32' };
  });
  return { inputs, targets };
}

function reportsOf(objective: Objective, { refusals, slow }: Findings): LayerReport[] {
  const judge = (name: string, variables: readonly tf.Variable[]): LayerReport => {
    const refusal = refusals.find(({ layer }) => layer === name);
    if (refusal) return { name, verdict: 'refused', reason: refusal.reason };
    const culprit = variables.find((variable) => slow.has(variable));
    if (culprit) return { name, verdict: 'slow', reason: `${culprit.name} ${slow.get(culprit)}` };
    if (variables.length === 0) return { name, verdict: 'fast', reason: 'nothing to train' };
    const reason =
      refusals.length > 0 ? 'not run, as the model is refused' : 'agrees with the loop';
    return { name, verdict: 'fast', reason };
  };
  if (objective.kind === 'function') return objective.variables.map((v) => judge(v.name, [v]));
  const placed = layersOf(objective.model);
  return placed.flatMap((entry) => {
    const own = objective.variables.filter((variable) => ownerOf(placed, variable) === entry);
    const report = judge(entry.path, own);
    const isShell =
      childrenOf(entry.layer).length > 0 ||
      entry.layer instanceof tf.layers.RNNCell ||
      entry.layer.getClassName() === 'InputLayer';
    return isShell && own.length === 0 && report.verdict === 'fast' ? [] : [report];
  });
}

/** Why training would refuse the loss, if it would. */
function lossRefusal(
  model: tf.LayersModel | FunctionModel,
  loss: Loss | undefined,
  examples: ExampleSpec,
): Refusal[] {
  try {
    createObjective(model, { loss }, examples);
    return [];
  } catch (error) {
    if ((error as Error).name !== 'LossError') throw error;
    return [{ reason: (error as Error & Refusal).reason }];
  }
}

/**
 * Says, layer by layer, whether a model is fast, slow or refused, and why. It runs the model on
 * made-up rows, as `createGradients` does, and changes nothing.
 */
export function checkModel(
  model: tf.LayersModel | FunctionModel,
  options: CheckOptions = {},
): ModelReport {
  checkCopies();
  checkOptions('checkModel', options, ['loss', 'examples']);
  const fallback = model instanceof tf.LayersModel && !model.loss ? 'meanSquaredError' : undefined;
  const loss = options.loss ?? fallback;
  const objective = createObjective(model, { loss });
  const examples = options.examples ?? specOf(objective);
  const findings = probe(objective, examples);
  const layers = reportsOf(objective, findings);
  const refusals =
    findings.refusals.length > 0 ? findings.refusals : lossRefusal(model, loss, examples);
  const reason = refusals.find(({ layer }) => !layer)?.reason ?? findings.unbatchable;
  const isSlow = findings.slow.size > 0 || findings.unbatchable !== undefined;
  const verdict = refusals.length > 0 ? 'refused' : isSlow ? 'slow' : 'fast';
  const width = Math.max(...layers.map(({ name }) => name.length));
  const lines = layers.map(
    (row) => `${row.name.padEnd(width)}  ${row.verdict.padEnd(7)}  ${row.reason}`,
  );
  const summary = [...lines, `The model is ${verdict}${reason ? `: ${reason}` : ''}.`].join('\n');
  return { verdict, reason, layers, summary };
}
