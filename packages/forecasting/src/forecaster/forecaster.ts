import { epsilonFromJson, epsilonToJson } from '@privgrad/accounting';
import { type PrivacyReport, checkOptions, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { ModelBuilder } from '../models';
import { historyOf } from '../windows/spec';
import type { Predictor } from './forecast';
import { predict } from './predict';
import { FORMAT, type SavedForecaster, misfit, parseSaved, storedSettings } from './saved';
import { type Settings, buildModel } from './settings';

/** A trained forecaster. It holds nothing of the data but its noised weights. */
export interface Forecaster extends Predictor {
  /** How many past steps a forecast reads, lags included. */
  readonly history: number;
  readonly model: tf.LayersModel;
  /** The guarantee of its training. */
  readonly report: PrivacyReport;
  /** The saved form, which may be published. `JSON.stringify(forecaster)` calls it. */
  toJSON(): SavedForecaster;
  /** Frees the model's tensors. */
  dispose(): void;
}

/** A built-in model makes its own constants again, but a user's frozen weights may be anything. */
function storedWeights(settings: Settings, model: tf.LayersModel): tf.LayerVariable[] {
  return settings.model === 'custom' ? model.weights : model.trainableWeights;
}

export function forecasterOf(
  settings: Settings,
  model: tf.LayersModel,
  report: PrivacyReport,
): Forecaster {
  return {
    horizon: settings.windows.horizon,
    history: historyOf(settings.windows),
    model,
    report,
    predict: (panel, options) => predict(settings, model, panel, options),
    toJSON: () => ({
      format: FORMAT,
      version: 1,
      settings,
      weights: storedWeights(settings, model).map((weight) => ({
        shape: weight.read().shape,
        // Nine digits give back the same float32.
        values: Array.from(weight.read().dataSync(), (value) => Number(value.toPrecision(9))),
      })),
      report: {
        ...JSON.parse(JSON.stringify(report)),
        epsilon: epsilonToJson(report.trial ? Infinity : report.epsilon),
      },
    }),
    dispose: () => void model.dispose(),
  };
}

/** Reads what `JSON.stringify(forecaster)` wrote. For your own model, pass its builder again. */
export function loadForecaster(
  saved: string | SavedForecaster,
  options: { readonly model?: ModelBuilder } = {},
): Forecaster {
  checkOptions('loadForecaster', options, ['model']);
  const { settings: stored, weights, report } = parseSaved(saved);
  const { model: name } = stored;
  if ((name === 'custom') !== (typeof options.model === 'function')) {
    throw new TypeError(
      name === 'custom'
        ? 'This forecaster has a model of its own. Pass its builder as { model }.'
        : `This forecaster has the built-in model ${name}. Leave the model option out.`,
    );
  }
  const settings = storedSettings(stored, options.model);
  const epsilon = epsilonFromJson(report.epsilon);
  const model = buildModel(settings, createRandom(), options.model);
  const variables = storedWeights(settings, model);
  const fits = (variable: tf.LayerVariable, i: number): boolean =>
    String(weights[i]?.shape) === String(variable.shape) &&
    weights[i].values.length === variable.read().size;
  const wrong = variables.findIndex((variable, i) => !fits(variable, i));
  if (variables.length !== weights.length || wrong >= 0) {
    model.dispose();
    throw misfit(
      variables.length === weights.length
        ? `its field weights.${wrong} has the wrong size`
        : `it has ${weights.length} weights, and the model ${variables.length}`,
    );
  }
  tf.tidy(() =>
    variables.forEach((v, i) => v.write(tf.tensor(weights[i].values, weights[i].shape))),
  );
  const loaded = Object.defineProperty({ ...report, epsilon }, 'toJSON', { value: () => report });
  return forecasterOf(settings, model, loaded);
}
