import type { Json } from '@privgrad/accounting';
import { createRandom, type PluginState, type SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { inverseRow } from '../strategy/matrix';
import type { MatrixStrategy, Strategy } from '../strategy/strategy';
import { accumulate, filterOf } from './filter';
import { addNoise, noiseStatesOf, normals, type NoiseState, type Target } from './state';

/** Adds row t of C⁻¹Z to tensors, each with a Z of its own. Everything that it keeps is secret. */
interface NoiseSource {
  /** Call it inside `tf.tidy`, for t = 0, 1, … in order. Row 0 starts afresh. */
  add(t: number, targets: ReadonlyMap<string, Target>, random: SecureRandom): tf.Tensor[];
  /** Its tensors are new, and the caller's to dispose. */
  save(): PluginState;
  restore(state: PluginState): void;
  /** Forgets the secrets. */
  clear(): void;
}

/**
 * Keeps noise buffers for each tensor.
 *
 * A tensor that joins the run late starts with buffers of zeros. That is post-processing of the
 * full mechanism, whose earlier rows hold no data for it. If a tensor is absent from a step, its
 * buffers still advance and nothing is released, so that its later noise is still the row of C⁻¹Z
 * that was accounted for.
 */
export function bufferedSource(strategy: Strategy): NoiseSource {
  const noiseStates = new Map<string, NoiseState>();

  function clear(): void {
    noiseStates.forEach((noiseState) => noiseState.clear());
    noiseStates.clear();
  }

  return {
    add(t, targets, random) {
      if (t === 0) clear();
      for (const [name, noiseState] of noiseStates) {
        if (targets.has(name)) continue;
        noiseState.add(
          t,
          { sum: tf.fill([noiseState.size], 0), deviation: 0, scale: 0 },
          random.fork(name),
        );
      }
      return [...targets].map(([name, target]) => {
        if (!noiseStates.has(name)) noiseStates.set(name, noiseStatesOf(strategy)(target.sum.size));
        return noiseStates.get(name)!.add(t, target, random.fork(name));
      });
    },
    save() {
      const state: Record<string, Json | tf.Tensor> = {
        streams: [...noiseStates].map(([name, { size }]) => ({ name, size })),
      };
      [...noiseStates.values()].forEach((noiseState, i) =>
        noiseState.read().forEach((buffer, k) => (state[`buffer ${i} ${k}`] = tf.tensor1d(buffer))),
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
        noiseStates.set(name, noiseStatesOf(strategy)(size, buffers));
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
