import { type SecureRandom, checkNumber, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { checkChoice } from '../choice';
import { MODELS, type ModelBuilder, type ModelName } from '../models';
import { HEADS } from '../models/heads';
import type { Blueprint, ModelShapes, ModelSize } from '../models/parts';
import type { Panel, TimeUnit } from '../panel/panel';
import { type WindowOptions, type WindowSpec, featureWidth, windowSpec } from '../windows/spec';

/** What a forecaster is made of. With a `season`, `lags` defaults to up to seven whole seasons. */
export interface ModelOptions extends Omit<WindowOptions, 'inputs'> {
  /** `dLinear` unless set. */
  readonly model?: ModelName | ModelBuilder;
  readonly size?: Partial<ModelSize>;
  /** `quantiles` unless set. */
  readonly head?: keyof typeof HEADS;
  /** Set it if no value can be negative, as for counts. Forecasts then stop at 0. */
  readonly nonNegative?: boolean;
}

/** All that describes a forecaster besides its weights. Nothing in it depends on a value. */
export interface Settings {
  readonly windows: WindowSpec;
  readonly model: ModelName | 'custom';
  readonly size: ModelSize | null;
  readonly head: keyof typeof HEADS;
  readonly nonNegative: boolean;
  readonly interval: number;
  readonly timeUnit: TimeUnit;
}

const NAMES = ['dLinear', 'feedForward', 'deepAR', 'iTransformer'] as const;

/** A longer history touches more windows, so it is held to a quarter of the shortest series. */
function defaultLags({ season = 1, model }: ModelOptions, panel: Panel): number[] {
  const recent = model === 'deepAR' ? [1, 2] : [];
  if (!(season > 1)) return recent;
  const shortest = panel.series.reduce((least, { length }) => Math.min(least, length), Infinity);
  const count = Math.max(2, Math.min(7, Math.floor(shortest / (4 * season))));
  return [...recent, ...Array.from({ length: count }, (_, i) => (i + 1) * season)];
}

/** Checks the options and fills in their defaults, from the panel's public facts alone. */
export function settingsOf(
  options: ModelOptions,
  facts: Omit<Panel, 'series'>,
  inputs: WindowSpec['inputs'],
): Settings {
  const { model = 'dLinear', size: given, head = 'quantiles', nonNegative = false } = options;
  let size: ModelSize | null = null;
  if (typeof model !== 'function') {
    const sizes = ['width', 'depth', 'stepWidth'] as const;
    const standard = MODELS[checkChoice('model', model, NAMES)];
    checkOptions('size', given ?? {}, sizes);
    const [width, depth, stepWidth] = sizes.map((name) =>
      checkNumber(`size.${name}`, given?.[name] ?? standard[name], { whole: true, above: 0 }),
    );
    size = { width, depth, stepWidth };
  } else if (given) throw new TypeError('size has no effect on your own model. Leave it out.');
  if (typeof nonNegative !== 'boolean') throw new TypeError('nonNegative must be true or false.');
  return {
    windows: windowSpec({ ...options, inputs }, facts),
    model: typeof model === 'function' ? 'custom' : model,
    size,
    head: checkChoice('head', head, ['quantiles', 'studentT']),
    nonNegative,
    interval: checkNumber('interval', facts.interval, { above: 0 }),
    timeUnit: checkChoice('timeUnit', facts.timeUnit, ['number', 'millisecond', 'month']),
  };
}

/**
 * Glorot's initialiser, with its seed left out of the layer's configuration. A checkpoint is tied to
 * that configuration, and each process draws another seed before it restores the weights.
 */
function glorotFrom(random: SecureRandom): ReturnType<Blueprint['initializer']> {
  const seeded = tf.initializers.glorotUniform({ seed: 1 + random.integer(2 ** 31) });
  return Object.assign(seeded, { getConfig: () => tf.initializers.glorotUniform({}).getConfig() });
}

/** Builds the untrained model of some settings. `own` is needed for a custom one. */
export function buildModel(
  { windows, model: name, size, head }: Settings,
  random: SecureRandom,
  own?: ModelBuilder,
): tf.LayersModel {
  const { contextLength, horizon, channels } = windows;
  const shapes: ModelShapes = {
    context: [contextLength, channels],
    future: [horizon, featureWidth(windows)],
    output: [horizon, channels * HEADS[head].size],
  };
  if (name !== 'custom') {
    return MODELS[name].build({
      ...shapes,
      ...size!,
      initializer: () => glorotFrom(random),
    });
  }
  const model = own!(shapes);
  const [output, ...others] = model instanceof tf.LayersModel ? model.outputs : [];
  if (others.length > 0 || String(output?.shape.slice(1)) !== String(shapes.output)) {
    throw new TypeError(
      `Your model must be a tf.LayersModel with one output, of shape [${shapes.output}]: the ` +
        "horizon, then the head's outputs for each channel. End it with a reshape to shapes.output.",
    );
  }
  return model;
}

/** The settings and the untrained model for a panel. */
export function prepareModel(
  options: ModelOptions,
  panel: Panel,
  random: SecureRandom,
): { settings: Settings; model: tf.LayersModel } {
  const lags = options.lags ?? defaultLags(options, panel);
  const inputs = options.model === 'deepAR' ? 'autoregressive' : 'context-and-future';
  const settings = settingsOf({ ...options, lags }, panel, inputs);
  const own = typeof options.model === 'function' ? options.model : undefined;
  const model = buildModel(settings, random, own);
  const contextOnly = own && model.inputs.length === 1;
  return { settings: contextOnly ? settingsOf(options, panel, 'context') : settings, model };
}
