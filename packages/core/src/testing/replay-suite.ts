import * as tf from '@tensorflow/tfjs';
import type { RawSums } from '../contracts/clip';
import type { DataSource } from '../contracts/data';
import type { Plugin } from '../contracts/plugin';
import type { Reducer } from '../contracts/release';
import { holderOf } from '../plan/check-plugins';
import { tensorsOf } from '../step/chunks';
import { type HostTensor, toHost } from '../tfjs/host-tensor';
import { type Harness, demand, instrumented, train } from './harness';

/** The same rows with other values. */
function altered(data: DataSource): DataSource {
  const alter = (tensor: tf.Tensor): tf.Tensor =>
    tensor.dtype === 'float32' ? tf.add(tf.mul(tensor, -3), 0.5) : tf.reverse(tensor, -1);
  const read: DataSource['read'] = async (rows) => {
    const examples = await data.read(rows);
    const inputs = tf.tidy(() => examples.inputs.map(alter));
    const other = { ...examples, inputs };
    tf.dispose(tensorsOf(examples).filter((tensor) => !tensorsOf(other).includes(tensor)));
    return other;
  };
  return Object.assign(Object.create(data), { read });
}

function mapTensors(sums: RawSums, change: (tensor: tf.Tensor) => tf.Tensor): RawSums {
  const each = <T, U>(
    named: Readonly<Record<string, T>>,
    map: (value: T) => U,
  ): Record<string, U> =>
    Object.fromEntries(Object.entries(named).map(([name, value]) => [name, map(value)]));
  return each(sums, (tensors) => each(tensors, change)) as RawSums;
}

/** Everything about a run that outlives a step, as text, step by step. */
async function transcript(harness: Harness, data: DataSource, reducer: Reducer): Promise<string[]> {
  const lines: string[] = [];
  const note = (what: string, value: unknown): number =>
    lines.push(`${what} ${JSON.stringify(value)}`);
  const own: Plugin = { name: 'replay', slots: ['reducer'], setup: () => ({ reducer }) };
  const subjects = [...harness.plugins, ...(holderOf(harness.plugins, 'reducer') ? [] : [own])];
  const plugins = instrumented(subjects, ({ clip, reducer: theirs }) => {
    const sums: NonNullable<typeof clip>['sums'] = (step) => {
      const declared = clip!.sums(step);
      note('bounds', [declared, step.noiseMultiplier]);
      return declared;
    };
    return {
      clip: clip && Object.assign(Object.create(clip), { sums }),
      reducer: theirs && reducer,
    };
  });
  const weights = await train(harness, {
    plugins,
    data,
    async afterStep(run, logs) {
      note(
        'logs',
        Object.keys(logs).flatMap((key) => (key === 'epsilon' ? [] : [logs[key]])),
      );
      if (run.status !== 'running') return;
      const { plugins: state, optimizer } = await run.snapshot();
      note('state', [state, optimizer]);
    },
  });
  note('weights', Array.from(weights));
  return lines;
}

/**
 * No raw value outlives its step: two data sets that are made to give the same releases must leave
 * the same bounds, logs, state and weights.
 */
export async function replaySuite(harness: Harness): Promise<void> {
  const recorded: HostTensor[] = [];
  const record = (tensor: tf.Tensor): tf.Tensor => {
    recorded.push(toHost(tensor));
    return tf.clone(tensor);
  };
  const replay = (tensor: tf.Tensor): tf.Tensor => {
    const next = recorded.shift();
    demand(next?.values.length === tensor.size, "The plugins' sums depend on raw data.");
    return tf.tensor(next!.values, tensor.shape);
  };
  const first = await transcript(harness, harness.data, { reduce: (s) => mapTensors(s, record) });
  const second = await transcript(harness, altered(harness.data), {
    reduce: (sums) => mapTensors(sums, replay),
  });
  const differing = first.find((line, i) => line !== second[i]);
  demand(
    differing === undefined,
    `Given the same releases, two data sets left different ${differing?.split(' ')[0]}. Raw data ` +
      "has reached them, or randomness that is not the context's.",
  );
}
