import { type JsonEpsilon, epsilonFromJson, epsilonToJson } from '@privgrad/accounting';
import { type PrivacyReport, checkOptions, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { ModelBuilder } from '../models';
import { historyOf } from '../windows/spec';
import type { Predictor } from './forecast';
import { predict } from './predict';
import { type Settings, buildModel, settingsOf } from './settings';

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

/** A forecaster as plain data: public settings, noised weights and the privacy report. */
export interface SavedForecaster {
  readonly format: 'privgrad-forecaster';
  readonly version: 1;
  readonly settings: Settings;
  readonly weights: readonly { readonly shape: number[]; readonly values: number[] }[];
  readonly report: Omit<PrivacyReport, 'epsilon'> & { readonly epsilon: JsonEpsilon };
}

const FORMAT = 'privgrad-forecaster';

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

function parse(saved: string | SavedForecaster): SavedForecaster {
  let data: SavedForecaster | undefined;
  try {
    data = typeof saved === 'string' ? JSON.parse(saved) : saved;
  } catch (cause) {
    throw new TypeError('This is not JSON. Pass the text of the saved file, not its path.', {
      cause,
    });
  }
  if (data?.format !== FORMAT) throw new TypeError('This is not a saved privgrad forecaster.');
  if (data.version !== 1) {
    throw new RangeError(
      `This forecaster has format version ${data.version}, and only 1 can be read. Update privgrad.`,
    );
  }
  if (!data.settings?.windows || !Array.isArray(data.weights) || !data.report) {
    throw new TypeError(
      'This saved forecaster is damaged: it lacks settings, weights or a report.',
    );
  }
  return data;
}

/** Reads what `JSON.stringify(forecaster)` wrote. For your own model, pass its builder again. */
export function loadForecaster(
  saved: string | SavedForecaster,
  options: { readonly model?: ModelBuilder } = {},
): Forecaster {
  checkOptions('loadForecaster', options, ['model']);
  const { settings: stored, weights, report } = parse(saved);
  const { windows, model: name, size, head, nonNegative } = stored;
  if ((name === 'custom') !== (typeof options.model === 'function')) {
    throw new TypeError(
      name === 'custom'
        ? 'This forecaster has a model of its own. Pass its builder as { model }.'
        : `This forecaster has the built-in model ${name}. Leave the model option out.`,
    );
  }
  const settings = settingsOf(
    {
      ...windows,
      model: name === 'custom' ? options.model : name,
      size: size ?? undefined,
      head,
      nonNegative,
    },
    { ...windows, interval: stored.interval, timeUnit: stored.timeUnit },
    windows.inputs,
  );
  const epsilon = epsilonFromJson(report.epsilon);
  const model = buildModel(settings, createRandom(), options.model);
  const variables = storedWeights(settings, model);
  const fits = (variable: tf.LayerVariable, i: number): boolean =>
    String(weights[i]?.shape) === String(variable.shape) &&
    weights[i].values?.length === variable.read().size &&
    weights[i].values.every(Number.isFinite);
  if (variables.length !== weights.length || !variables.every(fits)) {
    model.dispose();
    throw new RangeError(
      'The saved weights do not fit the model: it differs, or the file is damaged.',
    );
  }
  tf.tidy(() =>
    variables.forEach((v, i) => v.write(tf.tensor(weights[i].values, weights[i].shape))),
  );
  const loaded = Object.defineProperty({ ...report, epsilon }, 'toJSON', { value: () => report });
  return forecasterOf(settings, model, loaded);
}
