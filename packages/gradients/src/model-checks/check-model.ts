// `checkModel`: the findings of the model checks, as a report for the user.
import {
  type ExampleSpec,
  type FunctionModel,
  type Loss,
  type Objective,
  checkOptions,
  createObjective,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { layersOf, ownerOf } from '../model/walk';
import { checkCopies } from '../rules/single-copy';
import { childrenOf } from '../tfjs/layers';
import { inferExampleSpec } from './example-spec';
import type { Findings, Refusal } from './findings';
import { probeModel } from './probe';

/**
 * `fast` runs in batches, `slow` takes the one-example loop, and `refused` cannot be trained
 * privately.
 */
export type Verdict = 'fast' | 'slow' | 'refused';

/** The verdict on one layer, or on one variable of a function model. */
export interface LayerReport {
  /** The layer's or variable's name. Those of nested layers are joined by slashes. */
  readonly name: string;
  readonly verdict: Verdict;
  readonly reason: string;
}

/** What {@link checkModel} found. */
export interface ModelReport {
  /** The worst of all the findings. One slow layer sends the whole model to the loop. */
  readonly verdict: Verdict;
  /** Why the model is slow or refused, if no single layer is the cause. */
  readonly reason?: string;
  readonly layers: readonly LayerReport[];
  /** The whole report, as a table to print. */
  readonly summary: string;
}

/** Options of {@link checkModel}. */
export interface CheckOptions {
  /** Unless set, the compiled loss, or the mean squared error if the model is not compiled. */
  readonly loss?: Loss;
  /**
   * The shape and type of a row's inputs and targets. A function model needs this, and so does a
   * loss whose targets are shaped differently from the model's outputs.
   */
  readonly examples?: ExampleSpec;
}

/** One report for each layer, or for each variable of a function model. */
function layerReports(objective: Objective, { refusals, slow }: Findings): LayerReport[] {
  const reportOn = (name: string, variables: readonly tf.Variable[]): LayerReport => {
    const refusal = refusals.find(({ layer }) => layer === name);
    if (refusal) return { name, verdict: 'refused', reason: refusal.reason };
    const slowVariable = variables.find((variable) => slow.has(variable));
    if (slowVariable)
      return { name, verdict: 'slow', reason: `${slowVariable.name} ${slow.get(slowVariable)}` };
    if (variables.length === 0) return { name, verdict: 'fast', reason: 'nothing to train' };
    const reason =
      refusals.length > 0 ? 'not run, as the model is refused' : 'agrees with the loop';
    return { name, verdict: 'fast', reason };
  };
  if (objective.kind === 'function') return objective.variables.map((v) => reportOn(v.name, [v]));
  const entries = layersOf(objective.model);
  return entries.flatMap((entry) => {
    const own = objective.variables.filter((variable) => ownerOf(entries, variable) === entry);
    const report = reportOn(entry.path, own);
    // Containers and input layers are listed only if they have something of their own to report.
    const isStructural =
      childrenOf(entry.layer).length > 0 ||
      entry.layer instanceof tf.layers.RNNCell ||
      entry.layer.getClassName() === 'InputLayer';
    return isStructural && own.length === 0 && report.verdict === 'fast' ? [] : [report];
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
 * synthetic rows, as `createGradients` does, and changes nothing.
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
  const examples = options.examples ?? inferExampleSpec(objective);
  const findings = probeModel(objective, examples);
  const layers = layerReports(objective, findings);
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
