import type { RowSpec } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Window } from './cut';
import { type Scaler, fitScaler } from './scaling';
import { type WindowSpec, exampleSpec, featureWidth, historyOf, knownWidth } from './spec';

/** A window in the model's units. */
export interface ScaledWindow extends Window {
  /** As `values`, scaled and with the gaps filled. */
  readonly scaled: Float32Array;
  readonly scalers: readonly Scaler[];
}

/** Scales a window and fills its gaps, from that window alone. */
export function scaleWindow(spec: WindowSpec, window: Window): ScaledWindow {
  const { channels, imputation } = spec;
  const { values } = window;
  const scaled = new Float32Array(values.length);
  const scalers = Array.from({ length: channels }, (_, channel) => {
    const scaler = fitScaler(spec, values, channel);
    const { centre, expected, scale } = scaler;
    let last = NaN;
    for (let t = 0, at = channel; at < values.length; t++, at += channels) {
      let value = values[at];
      if (!Number.isNaN(value)) last = value;
      else if (imputation === 'last' && !Number.isNaN(last)) value = last;
      else value = expected[t % expected.length];
      scaled[at] = (value - centre[t % centre.length]) / scale;
    }
    return scaler;
  });
  return { ...window, scaled, scalers };
}

/** Writes the features of the window's steps `from` to `to` − 1 into `out`, starting at `at`. */
function writeFeatures(
  spec: WindowSpec,
  { scaled, known }: Pick<ScaledWindow, 'scaled' | 'known'>,
  [from, to]: readonly [number, number],
  out: Float32Array,
  at: number,
): void {
  const { lags, channels, horizon } = spec;
  const [history, width] = [historyOf(spec), knownWidth(spec)];
  // A model that forecasts all steps at once must not be shown its target.
  const visible = spec.inputs === 'autoregressive' ? Infinity : history;
  for (let t = from; t < to; t++) {
    for (const lag of lags) {
      for (let c = 0; c < channels; c++) {
        out[at++] = t - lag < visible ? scaled[(t - lag) * channels + c] : 0;
      }
    }
    for (let k = 0; k < width; k++) out[at++] = known[t * width + k];
    out[at++] = Math.max(0, t - history + 1) / horizon;
  }
}

function stack(
  windows: readonly ScaledWindow[],
  { shape }: RowSpec,
  write: (window: ScaledWindow, out: Float32Array, at: number) => void,
): tf.Tensor {
  const size = shape[0] * shape[1];
  const out = new Float32Array(windows.length * size);
  windows.forEach((window, row) => write(window, out, row * size));
  return tf.tensor(out, [windows.length, ...shape]);
}

/** The features of the steps `from` to `to` − 1, of shape [windows, steps, features]. */
export function featuresOf(
  spec: WindowSpec,
  windows: readonly ScaledWindow[],
  [from, to]: readonly [number, number],
): tf.Tensor {
  const row: RowSpec = { shape: [to - from, featureWidth(spec)], dtype: 'float32' };
  return stack(windows, row, (window, out, at) => writeFeatures(spec, window, [from, to], out, at));
}

/** The model's inputs, one row for each window. */
export function inputsOf(spec: WindowSpec, windows: readonly ScaledWindow[]): tf.Tensor[] {
  const { channels, contextLength, horizon } = spec;
  const history = historyOf(spec);
  const [first, end] = [history - contextLength, history + horizon];
  if (spec.inputs === 'autoregressive') return [featuresOf(spec, windows, [first, end])];
  const context = stack(windows, exampleSpec(spec).inputs[0], ({ scaled }, out, at) =>
    out.set(scaled.subarray(first * channels, history * channels), at),
  );
  return spec.inputs === 'context'
    ? [context]
    : [context, featuresOf(spec, windows, [history, end])];
}

/** The targets of {@link exampleSpec}. A value with no history to scale it by is unused. */
export function targetsOf(spec: WindowSpec, windows: readonly ScaledWindow[]): tf.Tensor[] {
  const { channels, horizon } = spec;
  const history = historyOf(spec);
  const [row] = exampleSpec(spec).targets;
  const target = stack(windows, row, ({ values, scaled, scalers }, out, at) => {
    for (let t = history; t < history + horizon; t++, at += 2 * channels) {
      for (let c = 0; c < channels; c++) {
        if (Number.isNaN(values[t * channels + c]) || !scalers[c].observed) continue;
        out[at + c] = scaled[t * channels + c];
        out[at + channels + c] = 1;
      }
    }
  });
  return [target];
}
