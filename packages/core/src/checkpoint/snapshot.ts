import type { Json } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import type { Segment } from '../contracts/declarations';
import type { Objective } from '../contracts/model';
import type { Named, PluginState } from '../contracts/values';
import { weightsOf } from '../model/objective';
import type { Assembly } from '../plan/assemble';
import { type HostTensor, fromHost, toHost } from '../tfjs/host-tensor';
import { type OptimizerState, restoreOptimizer, saveOptimizer } from '../tfjs/optimizer-state';

type HostState = Named<{ readonly json: Json } | { readonly tensor: HostTensor }>;

/** All that changes during a run. It is SECRET: plugins' state may hold noise. */
export interface Snapshot {
  readonly taken: readonly Segment[];
  readonly weights: readonly HostTensor[];
  readonly optimizer: OptimizerState;
  /** In the order of the plugins. */
  readonly plugins: readonly HostState[];
}

/** The parts of a run that hold its state. */
interface Stateful {
  readonly assembly: Assembly;
  readonly objective: Objective;
  readonly optimizer: tf.Optimizer;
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

/** Sets every weight of the model, frozen ones too. */
export function setWeights(objective: Objective, weights: readonly HostTensor[]): void {
  tf.tidy(() =>
    weightsOf(objective).forEach((variable, i) => variable.assign(fromHost(weights[i]))),
  );
}

/** Copies a run's state, between two steps. */
export async function takeSnapshot(
  { assembly, objective, optimizer }: Stateful,
  taken: readonly Segment[],
): Promise<Snapshot> {
  const plugins: HostState[] = [];
  tf.tidy(() => assembly.parts.forEach((part) => plugins.push(stateToHost(part.save?.() ?? {}))));
  const weights = weightsOf(objective).map(toHost);
  return { taken: [...taken], weights, plugins, optimizer: await saveOptimizer(optimizer) };
}

/** Puts a snapshot into a run that has just been set up. */
export async function restoreSnapshot(
  { assembly, objective, optimizer }: Stateful,
  snapshot: Snapshot,
): Promise<void> {
  setWeights(objective, snapshot.weights);
  await restoreOptimizer(optimizer, snapshot.optimizer);
  tf.tidy(() =>
    assembly.parts.forEach((part, i) => part.restore?.(stateFromHost(snapshot.plugins[i]))),
  );
}
