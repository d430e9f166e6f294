import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';
import type { Json } from '@privgrad/accounting';
import { type DataSource, type Examples, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type Panel, checkLengths, checkPanel } from '../panel/panel';
import { type Window, cutWindow } from './cut';
import {
  WINDOW_OPTIONS,
  type WindowOptions,
  type WindowSpec,
  floats,
  historyOf,
  knownWidth,
  windowSpec,
} from './spec';

/** The public arrangement of the rows: series after series, one row for each origin. */
type WindowLayout = {
  readonly kind: 'panel-windows';
  readonly spec: WindowSpec;
  /** How many windows each series has. */
  readonly windows: readonly number[];
};

/** The layout of a source made by {@link panelWindows}. */
export function layoutOf(layout: Json | undefined): WindowLayout {
  if ((layout as WindowLayout | undefined)?.kind !== 'panel-windows') {
    throw new TypeError(
      'windowSampler draws from a panel. Pass panelWindows(panel, …) as the data.',
    );
  }
  return layout as WindowLayout;
}

/** The first row of each series, and then the number of rows. */
export function firstRows(windows: readonly number[]): number[] {
  const firsts = [0];
  for (const count of windows) firsts.push(firsts.at(-1)! + count);
  return firsts;
}

function seriesAt(firsts: readonly number[], row: number): number {
  let [low, high] = [0, firsts.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >>> 1;
    if (firsts[middle] <= row) low = middle;
    else high = middle;
  }
  return low;
}

/** Spares a run with checkpoints from reading each value once for every window that holds it. */
function fingerprintOf({ series, interval }: Panel): string {
  const hash = sha256.create();
  for (const { start, values, covariates } of series) {
    hash.update(JSON.stringify([start, interval, values.length, covariates.length]));
    for (const { buffer, byteOffset, byteLength } of [values, covariates]) {
      hash.update(new Uint8Array(buffer, byteOffset, byteLength));
    }
  }
  return bytesToHex(hash.digest());
}

/** The windows of a panel, for a spec that has been checked. */
export function sourceOf(panel: Panel, spec: WindowSpec): DataSource {
  const { horizon, channels } = spec;
  checkLengths(panel, horizon, `A horizon of ${horizon}`, 'choose a shorter horizon');
  const windows = panel.series.map(({ length }) => length - horizon + 1);
  const firsts = firstRows(windows);
  const span = historyOf(spec) + horizon;
  const width = 2 * channels + knownWidth(spec);
  return {
    size: firsts.at(-1)!,
    inputs: [floats(span * width)],
    targets: [],
    layout: { kind: 'panel-windows', spec, windows } satisfies WindowLayout,
    fingerprint: () => fingerprintOf(panel),
    read(rows) {
      const out = new Float32Array(rows.length * span * width);
      rows.forEach((row, i) => {
        const index = seriesAt(firsts, row);
        const series = panel.series[index];
        const { values, known } = cutWindow(spec, series, panel.interval, row - firsts[index]);
        const [at, count] = [i * span * width, values.length];
        // Each value travels as two floats. Rounded to one, a large value could move by more than
        // the `maxChange` that window noise is sized for.
        out.set(values, at);
        for (let k = 0; k < count; k++) out[at + count + k] = values[k] - out[at + k];
        out.set(known, at + 2 * count);
      });
      return { inputs: [tf.tensor(out, [rows.length, span * width])], targets: [] };
    },
  };
}

/** Turns rows that the source read back into windows. */
export function windowsIn(spec: WindowSpec, { inputs: [packed] }: Examples): Window[] {
  const [rows, size] = packed.shape as [number, number];
  const data = packed.dataSync<'float32'>();
  const count = (historyOf(spec) + spec.horizon) * spec.channels;
  return Array.from({ length: rows }, (_, row) => {
    const at = row * size;
    const values = new Float64Array(count);
    for (let k = 0; k < count; k++) values[k] = data[at + k] + data[at + count + k];
    return { values, known: data.subarray(at + 2 * count, at + size) };
  });
}

/**
 * Presents a panel as data for `windowSampler`: one row for each window, not yet scaled. A series
 * of L steps has L − horizon + 1 windows, since the history may reach back before its first step.
 */
export function panelWindows(panel: Panel, options: WindowOptions): DataSource {
  checkPanel(panel);
  checkOptions('panelWindows', options, WINDOW_OPTIONS);
  return sourceOf(panel, windowSpec(options, panel));
}
