import type { Json } from '@privgrad/accounting';
import { createRandom, type PluginState, type SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { inverseRow } from '../strategy/matrix';
import type { MatrixStrategy, Strategy } from '../strategy/strategy';
import { accumulate, filterOf } from './filter';
import { addNoise, lanesOf, normals, type NoiseState, type Target } from './state';

/** Adds row t of C⁻¹Z to tensors, each with a Z of its own. Everything that it keeps is secret. */
export interface NoiseSource {
  /** Call it inside `tf.tidy`, for t = 0, 1, … in order. Row 0 starts afresh. */
  add(t: number, targets: ReadonlyMap<string, Target>, random: SecureRandom): tf.Tensor[];
  /** Its tensors are new, and the caller's to dispose. */
  save(): PluginState;
  restore(state: PluginState): void;
  /** Forgets the secrets. */
  clear(): void;
}

/**
 * Keeps a lane of buffers for each tensor.
 *
 * A tensor that starts late has zero buffers. That is post-processing of the full mechanism, whose
 * earlier rows hold no data for it. One that pauses keeps running, unreleased, so that its later
 * noise is still the row of C⁻¹Z that was accounted for.
 */
export function bufferedSource(strategy: Strategy): NoiseSource {
  const lanes = new Map<string, NoiseState>();

  function clear(): void {
    lanes.forEach((lane) => lane.clear());
    lanes.clear();
  }

  return {
    add(t, targets, random) {
      if (t === 0) clear();
      for (const [name, lane] of lanes) {
        if (targets.has(name)) continue;
        lane.add(t, { sum: tf.fill([lane.size], 0), deviation: 0, scale: 0 }, random.fork(name));
      }
      return [...targets].map(([name, target]) => {
        if (!lanes.has(name)) lanes.set(name, lanesOf(strategy)(target.sum.size));
        return lanes.get(name)!.add(t, target, random.fork(name));
      });
    },
    save() {
      const state: Record<string, Json | tf.Tensor> = {
        streams: [...lanes].map(([name, { size }]) => ({ name, size })),
      };
      [...lanes.values()].forEach((lane, i) =>
        lane.read().forEach((buffer, k) => (state[`buffer ${i} ${k}`] = tf.tensor1d(buffer))),
      );
      return state;
    },
    restore(state) {
      clear();
      (state.streams as { name: string; size: number }[]).forEach(({ name, size }, i) => {
        const buffers = Array.from({ length: filterOf(strategy).buffers }, (_, k) => {
          const saved = state[`buffer ${i} ${k}`];
          if (!(saved instanceof tf.Tensor) || saved.size !== size) {
            throw new Error(`The saved noise for ${name} is incomplete. Use a whole checkpoint.`);
          }
          return saved.dataSync() as Float32Array;
        });
        lanes.set(name, lanesOf(strategy)(size, buffers));
      });
    },
    clear,
  };
}

/** Keeps one 212-bit key for each step, and draws every earlier row of Z again at each step. */
export function regeneratingSource({ rows }: MatrixStrategy): NoiseSource {
  let keys: string[] = [];
  return {
    add(t, targets, random) {
      keys.length = t;
      keys.push(Array.from({ length: 4 }, () => random.integer(2 ** 53)).join());
      const [weights, streams] = [inverseRow(rows, t), keys.map((key) => createRandom(key))];
      return [...targets].map(([name, target]) => {
        const noise = new Float32Array(target.sum.size);
        streams.forEach((stream, j) =>
          accumulate(noise, [weights[j]], [normals(stream.fork(name), noise.length)]),
        );
        return addNoise(target, noise);
      });
    },
    save: () => ({ keys: [...keys] }),
    restore(state) {
      if (!Array.isArray(state.keys) || state.keys.some((key) => typeof key !== 'string')) {
        throw new Error('The saved noise has no keys. Use a whole checkpoint.');
      }
      keys = [...state.keys];
    },
    clear() {
      keys = [];
    },
  };
}
