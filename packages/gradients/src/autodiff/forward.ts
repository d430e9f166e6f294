import type { Examples, LayersObjective, Objective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { basicRules } from '../rules/basic';
import { convRules } from '../rules/conv';
import { noiseRules } from '../rules/noise';
import { recurrentRules } from '../rules/recurrent';
import { type Layer, type Rule, registeredRule } from '../rules/registry';
import { type PassContext, withPassContext } from './pass-context';
import { once } from './once';
import { offTape } from '../tfjs/tape';
import { isBatchNorm, layersOf } from '../rules/walk';

/** The losses of some rows, and the model's outputs if it has any. */
export interface Pass {
  readonly losses: tf.Tensor1D;
  readonly outputs: tf.Tensor[];
}

export interface PassOptions extends Partial<
  Pick<PassContext, 'recorded' | 'lookupIds' | 'dropoutOff'>
> {
  /** With `essential`, layers run their own code wherever that is safe and differentiable. */
  readonly rules: 'all' | 'essential';
  /** Whether a row with a bad id or label gets a NaN loss. It does unless this is false. */
  readonly checked?: boolean;
}

/** A model's training-mode forward pass. */
export type Forward = (examples: Examples, options: PassOptions) => Pass;

const stockRules = once(
  () =>
    new Map<unknown, (typeof basicRules)[number]>(
      [...basicRules, ...convRules, ...noiseRules, ...recurrentRules].map((entry) => [
        entry.sample().constructor,
        entry,
      ]),
    ),
);

type Call = Layer['call'];

/** The `call` that stands in for a layer's own, if any. */
function standIn(layer: Layer, rules: PassOptions['rules']): Call | undefined {
  const own: Call = layer.call.bind(layer);
  // Only frozen batch normalisation gets this far. TensorFlow.js would still use batch statistics.
  if (isBatchNorm(layer)) return (inputs, options) => own(inputs, { ...options, training: false });
  if (Object.hasOwn(layer, 'call')) return undefined;
  const stock = stockRules().get(layer.constructor);
  let rule = stock?.rule as Rule | undefined;
  if (rules === 'all') rule = registeredRule(layer) ?? rule;
  else if (!stock?.essential?.(layer as never)) return undefined;
  return (
    rule &&
    ((inputs, options) =>
      tf.tidy(() => rule(layer, [inputs].flat(), options ?? {}) ?? own(inputs, options)))
  );
}

/** A recurrent cell keeps its dropout masks, which would tie them to a row's position. */
function forgetMasks(layer: Layer): void {
  const cell = layer as unknown as Record<string, tf.TensorContainer | null>;
  for (const key of ['dropoutMask', 'recurrentDropoutMask']) {
    if (cell[key] == null || !(layer instanceof tf.layers.RNNCell)) continue;
    tf.dispose(cell[key]);
    cell[key] = null;
  }
}

/** Puts the rules in place for one call, and leaves the layers as they were. */
function withRules<T>(layers: readonly Layer[], rules: PassOptions['rules'], run: () => T): T {
  const undo: (() => void)[] = [];
  try {
    for (const layer of layers) {
      forgetMasks(layer);
      const call = standIn(layer, rules);
      if (!call) continue;
      const before = Object.hasOwn(layer, 'call') ? layer.call : undefined;
      undo.push(() => (before ? (layer.call = before) : delete (layer as Partial<Layer>).call));
      layer.call = call;
    }
    return run();
  } finally {
    for (const restore of undo) restore();
    layers.forEach(forgetMasks);
  }
}

function layersPass(objective: LayersObjective, examples: Examples, session: PassContext): Pass {
  const { model } = objective;
  // As in `fit`, a vector stands for a column, and the model casts its inputs.
  const inputs = examples.inputs.map((x, i) =>
    x.rank === 1 && model.inputs[i].shape.length === 2 ? tf.expandDims(x, 1) : x,
  );
  const outputs = [model.call(inputs, { training: true })].flat();
  const targets = examples.targets.map((target, i) => {
    const loss = objective.loss[i];
    const column = target.rank === 1 && outputs[i].rank === 2 ? tf.expandDims(target, 1) : target;
    if (loss === 'sparseCategoricalCrossentropy' && target.dtype === 'float32') {
      // The loss would read NaN as class 0.
      session.validity.push(tf.keep(offTape(() => tf.isFinite(target))));
    }
    return typeof loss === 'string' || target.dtype === 'bool'
      ? tf.cast(column, 'float32')
      : column;
  });
  return { losses: objective.lossesOf(outputs, { ...examples, inputs, targets }), outputs };
}

/** 0 for each row that passed every check, and NaN for the others. */
function verdicts({ validity: checks, rows }: PassContext): tf.Tensor {
  const passed = checks
    .map((check) => tf.all(tf.reshape(check, [rows, -1]), 1))
    .reduce((all, one) => tf.logicalAnd(all, one));
  return tf.where(passed, tf.zeros([rows]), tf.fill([rows], NaN));
}

/** The forward pass of an objective whose layers have passed `refusalOf`. */
export function createForward(objective: Objective): Forward {
  const layers = objective.kind === 'layers' ? layersOf(objective.model).map((p) => p.layer) : [];
  return (examples, { rules, checked = true, lookupIds = [], ...shared }) => {
    const session: PassContext = {
      ...shared,
      rows: examples.inputs[0].shape[0],
      validity: [],
      lookupIds,
    };
    const run = (): Pass =>
      objective.kind === 'layers'
        ? withRules(layers, rules, () => layersPass(objective, examples, session))
        : { losses: objective.losses(examples), outputs: [] };
    try {
      return tf.tidy(() => {
        const { losses, outputs } = withPassContext(session, run);
        if (!checked || session.validity.length === 0) return { losses, outputs };
        const marks = offTape(() => verdicts(session));
        return { losses: tf.add<tf.Tensor1D>(losses, marks), outputs };
      });
    } finally {
      tf.dispose(session.validity);
    }
  };
}
