import type { SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Stepper } from '../models/deep-ar';
import type { Head } from '../models/heads';
import { type ScaledWindow, featuresOf } from '../windows/features';
import { type WindowSpec, historyOf } from '../windows/spec';

/** What sampling paths needs besides the windows. */
interface Rollout {
  readonly spec: WindowSpec;
  readonly stepper: Stepper;
  readonly head: Head;
  readonly paths: number;
  readonly random: SecureRandom;
}

/** Samples `paths` continuations of each window, feeding every draw back in as a lag. */
export async function samplePaths(
  { spec, stepper, head, paths, random }: Rollout,
  windows: readonly ScaledWindow[],
): Promise<ScaledWindow[][]> {
  const { channels, contextLength, horizon } = spec;
  const history = historyOf(spec);
  const groups = windows.map((window) =>
    Array.from({ length: paths }, () => ({ ...window, scaled: window.scaled.slice() })),
  );
  const copies = groups.flat();
  let state = stepper.start(windows.length);
  let output: tf.Tensor | undefined;
  const advance = (rows: readonly ScaledWindow[], t: number, fanOut: boolean): tf.Tensor => {
    const before = [...state, ...(output ? [output] : [])];
    [output, ...state] = tf.tidy(() => {
      const owners = fanOut ? copies.map((_, row) => Math.floor(row / paths)) : undefined;
      const from = state.map((part) => (owners ? tf.gather(part, owners) : part));
      return stepper.step(tf.squeeze(featuresOf(spec, rows, [t, t + 1]), [1]), from);
    });
    tf.dispose(before);
    return output;
  };
  try {
    for (let t = history - contextLength; t < history; t++) advance(windows, t, false);
    for (let t = history; t < history + horizon; t++) {
      const outputs = await advance(copies, t, t === history).data<'float32'>();
      copies.forEach(({ scaled }, row) => {
        for (let c = 0, at = row * channels * head.size; c < channels; c++, at += head.size) {
          scaled[t * channels + c] = head.sample(outputs.subarray(at, at + head.size), random);
        }
      });
    }
    return groups;
  } finally {
    tf.dispose([state, output]);
  }
}

/** Quantiles of a sample, interpolated between its order statistics. */
export function sampleQuantiles(sample: Float32Array, levels: readonly number[]): number[] {
  sample.sort();
  return levels.map((level) => {
    const place = Math.min(sample.length - 1, Math.max(0, level * sample.length - 0.5));
    const [below, above] = [sample[Math.floor(place)], sample[Math.ceil(place)]];
    return below + (above - below) * (place % 1);
  });
}
