import type { Json } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import type { Assembly } from './assemble';
import type { Segment } from './contracts/declarations';
import type { Objective } from './contracts/model';
import type { Named, PluginState, Shape } from './contracts/values';

/** A copy of a tensor's values. */
export interface HostTensor {
  readonly shape: Shape;
  readonly values: Float32Array | Int32Array | Uint8Array;
}

/** A copy of a plugin's state. */
export type HostState = Named<{ readonly json: Json } | { readonly tensor: HostTensor }>;

/** All that changes during a run. It is SECRET: plugins' state may hold noise. */
export interface Snapshot {
  readonly taken: readonly Segment[];
  readonly weights: readonly HostTensor[];
  readonly optimizer: readonly { readonly name: string; readonly tensor: HostTensor }[];
  /** In the order of the plugins. */
  readonly plugins: readonly HostState[];
}

/** Copies a tensor's values. */
export function toHost(tensor: tf.Tensor): HostTensor {
  return { shape: tensor.shape, values: (tensor.dataSync() as HostTensor['values']).slice() };
}

function fromHost({ shape, values }: HostTensor): tf.Tensor {
  return tf.tensor(values.slice(), [...shape], values instanceof Uint8Array ? 'bool' : undefined);
}

function stateToHost(state: PluginState): HostState {
  const entries = Object.entries(state).map(([name, value]) => [
    name,
    value instanceof tf.Tensor ? { tensor: toHost(value) } : { json: structuredClone(value) },
  ]);
  return Object.fromEntries(entries);
}

function stateFromHost(state: HostState): PluginState {
  const entries = Object.entries(state).map(([name, value]) => [
    name,
    'tensor' in value ? fromHost(value.tensor) : structuredClone(value.json),
  ]);
  return Object.fromEntries(entries);
}

/** The parts of a run that hold its state. */
export interface Stateful {
  readonly assembly: Assembly;
  readonly objective: Objective;
  readonly optimizer: tf.Optimizer;
}

/** Copies a run's state, between two steps. */
export async function takeSnapshot(
  { assembly, objective, optimizer }: Stateful,
  taken: readonly Segment[],
): Promise<Snapshot> {
  const slots = await optimizer.getWeights();
  const copied = slots.map(({ name, tensor }) => ({ name, tensor: toHost(tensor) }));
  // The step count comes as a new tensor; the rest are the optimizer's own variables.
  tf.dispose(
    slots.map(({ tensor }) => tensor).filter((tensor) => !(tensor instanceof tf.Variable)),
  );
  const plugins: HostState[] = [];
  tf.tidy(() => assembly.parts.forEach((part) => plugins.push(stateToHost(part.save?.() ?? {}))));
  return {
    taken: [...taken],
    weights: objective.variables.map(toHost),
    optimizer: copied,
    plugins,
  };
}

/** Puts a snapshot into a run that has just been set up, with a new optimizer. */
export async function restoreSnapshot(
  { assembly, objective, optimizer }: Stateful,
  snapshot: Snapshot,
): Promise<void> {
  tf.tidy(() => {
    objective.variables.forEach((variable, i) => variable.assign(fromHost(snapshot.weights[i])));
    assembly.parts.forEach((part, i) => part.restore?.(stateFromHost(snapshot.plugins[i])));
  });
  const slots = snapshot.optimizer.map(({ name, tensor }) => ({ name, tensor: fromHost(tensor) }));
  await optimizer.setWeights(slots);
  tf.dispose(slots.map(({ tensor }) => tensor));
}
