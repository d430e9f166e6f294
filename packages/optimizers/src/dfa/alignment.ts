import {
  type Chunk,
  type Named,
  type Observations,
  type Raw,
  type Step,
  raw,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Bounds } from './bounds';
import type { Network } from './network';
import { type Rows, rowsOf } from './rows';
import type { Trunk } from './trunk';

/** What stays the same throughout a run. */
export interface Alignment {
  readonly network: Network;
  readonly trunk: Trunk;
  readonly bounds: Bounds;
  /** The `[classes, units]` matrix of a hidden layer. */
  feedback(layer: number): tf.Tensor;
}

/** The input and pre-activation of each dense layer. Nothing is clipped on the way. */
function forward({ trunk, head }: Network, chunk: Chunk): Record<'inputs' | 'zs', tf.Tensor[]> {
  const [inputs, zs]: tf.Tensor[][] = [[], []];
  let h: tf.Tensor = tf.cast(chunk.inputs[0], 'float32');
  for (const layer of trunk) h = layer.apply(h) as tf.Tensor;
  head.forEach(({ kernel, bias }, i) => {
    if (i > 0) h = head[i - 1].activate(zs[i - 1]);
    inputs.push(h);
    zs.push(bias ? tf.add(tf.matMul(h, kernel), bias) : tf.matMul(h, kernel));
  });
  return { inputs, zs };
}

/** Which units count, and each row's share of its unit's mean. */
function sharesOf(chunk: Chunk, parts: readonly Rows[]): { kept: Uint8Array; shares: number[] } {
  const owners = Array.from({ length: chunk.rows }, (_, row) => chunk.owners?.[row] ?? row);
  const kept = chunk.weights?.slice() ?? new Uint8Array(chunk.units).fill(1);
  const counts = new Uint32Array(chunk.units);
  owners.forEach((unit, row) => {
    counts[unit]++;
    if (!parts.every(({ norms }) => Number.isFinite(norms[row]))) kept[unit] = 0;
  });
  return { kept, shares: owners.map((unit) => kept[unit] / counts[unit]) };
}

/**
 * The chunk's sum of updates.
 *
 * Guarantee: every factor of an update is measured and clipped here, so the bound holds whatever
 * the feedback matrices and activations do. With sound ones, a hidden signal is within its bound
 * already.
 */
export function align(
  { network, trunk, bounds, feedback }: Alignment,
  chunk: Chunk,
  step: Step,
): Observations & { readonly sums: Named<Raw<tf.Tensor>> } {
  const { head, objective } = network;
  const last = head.length - 1;
  const limits = bounds.signals.map((bound) => bound * step.clipFactor);
  const { inputs, zs } = forward(network, chunk);
  const lossesAt = (z: tf.Tensor): tf.Tensor1D =>
    objective.lossesOf([head[last].activate(z)], chunk);
  // For softmax with cross-entropy this is the prediction minus the target.
  const { value: losses, grad } = tf.valueAndGrad(lossesAt)(zs[last], tf.ones([chunk.rows]));
  const error = rowsOf(grad);
  const clippedError = error.clipped(limits[last]);
  const signals = head.map(({ activate }, i) =>
    i === last
      ? error
      : rowsOf(tf.grad((z) => tf.clone(activate(z)))(zs[i], tf.matMul(clippedError, feedback(i)))),
  );
  const measured = inputs.map(rowsOf);
  const { kept, shares } = sharesOf(chunk, [...signals, ...measured]);

  const toFeatures = (): tf.Tensor =>
    tf.matMul(signals[0].clipped(limits[0]), head[0].kernel, false, true);
  const trunkBound = bounds.trunkLayer * step.clipFactor;
  const sums = { ...trunk.sums({ ...chunk, weights: kept }, toFeatures, step, trunkBound) };
  head.forEach(({ kernel, bias }, i) => {
    const signal = signals[i].clipped(limits[i], shares);
    if (step.variables.includes(kernel)) {
      sums[kernel.name] = raw(tf.matMul(measured[i].clipped(bounds.input), signal, true, false));
    }
    if (bias && step.variables.includes(bias)) sums[bias.name] = raw(tf.sum(signal, 0));
  });
  return { sums, losses: raw(losses), outputs: [raw(head[last].activate(zs[last]))] };
}
