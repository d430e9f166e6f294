import { checkNumber, checkOptions, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { stepperOf } from '../models/deep-ar';
import { HEADS } from '../models/heads';
import { type Panel, checkPanel } from '../panel/panel';
import { cutWindow } from '../windows/cut';
import { type ScaledWindow, inputsOf, scaleWindow } from '../windows/features';
import { historyOf } from '../windows/spec';
import { type Forecast, type PredictOptions, forecastOf, levelsOf } from './forecast';
import { sampleQuantiles, samplePaths } from './rollout';
import type { Settings } from './settings';

/** The quantiles of one step, in scaled units. */
type Reader = (channel: number, step: number) => number[];

/** About the most rows that go through the model at once. */
const ROWS = 2048;

function checkMatch({ windows, interval, timeUnit }: Settings, panel: Panel): void {
  const { channels, covariates, horizon } = windows;
  if (panel.channels !== channels || panel.covariates !== covariates) {
    throw new RangeError(
      `The forecaster was trained on ${channels} channel(s) and ${covariates} covariate(s), but ` +
        `this panel has ${panel.channels} and ${panel.covariates}.`,
    );
  }
  const dated = timeUnit !== 'number' && panel.timeUnit !== 'number';
  const timed = panel.series.some(({ length }) => length > 1);
  if (dated && timed && (panel.timeUnit !== timeUnit || panel.interval !== interval)) {
    throw new RangeError(
      `The forecaster was trained on steps of ${interval} ${timeUnit}(s), but this panel has ` +
        `steps of ${panel.interval} ${panel.timeUnit}(s). Resample it.`,
    );
  }
  const short = panel.series.find((s) => s.covariates.length < (s.length + horizon) * covariates);
  if (short) {
    throw new RangeError(
      `The covariates of series "${short.id}" must run ${horizon} steps past its last value.`,
    );
  }
}

/** Forecasts the steps after each series, through the very pipeline that made the training inputs. */
export async function predict(
  settings: Settings,
  model: tf.LayersModel,
  panel: Panel,
  options: PredictOptions = {},
): Promise<Forecast> {
  checkPanel(panel);
  checkMatch(settings, panel);
  checkOptions('predict', options, ['levels', 'paths']);
  const levels = levelsOf(options);
  const paths = checkNumber('paths', options.paths ?? 100, { whole: true, above: 0 });
  const { windows: spec, nonNegative } = settings;
  const { channels, horizon } = spec;
  const [head, history] = [HEADS[settings.head], historyOf(spec)];
  const windows = panel.series.map((series) =>
    scaleWindow(spec, cutWindow(spec, series, panel.interval, series.length)),
  );
  // Paths protect nothing, so a constant seed is safe, and it makes a forecast repeatable.
  const random = createRandom('forecast paths');

  async function direct(part: readonly ScaledWindow[]): Promise<Reader[]> {
    const output = tf.tidy(() => model.predictOnBatch(inputsOf(spec, part)) as tf.Tensor);
    const values = await output.data<'float32'>().finally(() => output.dispose());
    return part.map((_, row) => (channel, step) => {
      const at = ((row * horizon + step) * channels + channel) * head.size;
      return head.quantiles(values.subarray(at, at + head.size), levels);
    });
  }

  async function sampled(part: readonly ScaledWindow[]): Promise<Reader[]> {
    const groups = await samplePaths(
      { spec, head, paths, random, stepper: stepperOf(model) },
      part,
    );
    return groups.map((group) => (channel, step) => {
      const at = (history + step) * channels + channel;
      return sampleQuantiles(
        Float32Array.from(group, ({ scaled }) => scaled[at]),
        levels,
      );
    });
  }

  const recurrent = spec.inputs === 'autoregressive';
  const size = Math.ceil(ROWS / (recurrent ? paths : 1));
  const series = [];
  for (let from = 0; from < windows.length; from += size) {
    const part = windows.slice(from, from + size);
    const readers = await (recurrent ? sampled(part) : direct(part));
    const slice = { ...panel, series: panel.series.slice(from, from + size) };
    const forecast = forecastOf(slice, horizon, levels, (row, channel, step) => {
      const { centre, scale } = part[row].scalers[channel];
      const offset = centre[(history + step) % centre.length];
      const floor = nonNegative ? 0 : -Infinity;
      return readers[row](channel, step).map((z) => Math.max(floor, offset + scale * z));
    });
    series.push(...forecast.series);
  }
  return { levels, series };
}
