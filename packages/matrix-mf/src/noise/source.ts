import type { Json } from '@privgrad/accounting';
import { createRandom, type PluginState, type SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { inverseRow } from '../strategy/matrix';
import type { MatrixStrategy } from '../strategy/strategy';
import { accumulate, type Filter, type Values } from './filter';

/** One tensor's stream of noise. */
export interface Stream {
  readonly name: string;
  readonly size: number;
}

/** Gives row t of C⁻¹Z for each stream. Everything that it keeps is secret. */
export interface NoiseSource {
  /** Call it for t = 0, 1, … in order. Row 0 starts afresh. The caller owns the arrays. */
  next(t: number, streams: readonly Stream[], random: SecureRandom): Float32Array[];
  /** Its tensors are new, and the caller's to dispose. */
  save(): PluginState;
  restore(state: PluginState): void;
  /** Overwrites and forgets the secrets. */
  clear(): void;
}

/** Only our own backend draws normals faster than JavaScript, and into host memory. */
function withNormals(random: SecureRandom, size: number, use: (draw: () => Values) => void): void {
  const native = tf.getBackend() === 'privgrad';
  tf.tidy(() =>
    use(() => (native ? (random.gaussian([size]).dataSync() as Values) : random.normals(size))),
  );
}

/**
 * Runs a filter for each stream.
 *
 * A stream that starts late has zero buffers. That is post-processing of the full mechanism, whose
 * earlier rows hold no data for it. A stream that pauses keeps running, unreleased, so that its
 * later noise is still the row of C⁻¹Z that was accounted for.
 */
export function bufferedSource(filter: Filter): NoiseSource {
  const known = new Map<string, { size: number; buffers: Float32Array[] }>();

  function clear(): void {
    for (const { buffers } of known.values()) for (const buffer of buffers) buffer.fill(0);
    known.clear();
  }

  return {
    next(t, streams, random) {
      if (t === 0) clear();
      for (const { name, size } of streams) {
        if (known.has(name)) continue;
        const buffers = Array.from({ length: filter.buffers }, () => new Float32Array(size));
        known.set(name, { size, buffers });
      }
      const rows = new Map<string, Float32Array>();
      for (const [name, { size, buffers }] of known) {
        const row = new Float32Array(size);
        withNormals(random.fork(name), size, (draw) => filter.next(t, draw, buffers, row));
        rows.set(name, row);
      }
      return streams.map(({ name }) => rows.get(name)!);
    },
    save() {
      const state: Record<string, Json | tf.Tensor> = {
        streams: [...known].map(([name, { size }]) => ({ name, size })),
      };
      [...known.values()].forEach(({ buffers }, i) =>
        buffers.forEach((buffer, k) => (state[`buffer ${i} ${k}`] = tf.tensor1d(buffer.slice()))),
      );
      return state;
    },
    restore(state) {
      clear();
      (state.streams as unknown as Stream[]).forEach(({ name, size }, i) => {
        const buffers = Array.from({ length: filter.buffers }, (_, k) => {
          const saved = state[`buffer ${i} ${k}`];
          if (!(saved instanceof tf.Tensor) || saved.size !== size) {
            throw new Error(`The saved noise for ${name} is incomplete. Use a whole checkpoint.`);
          }
          return Float32Array.from(saved.dataSync());
        });
        known.set(name, { size, buffers });
      });
    },
    clear,
  };
}

/** Keeps one 212-bit key for each step, and draws every earlier row of Z again at each step. */
export function regeneratingSource({ rows }: MatrixStrategy): NoiseSource {
  let keys: string[] = [];
  return {
    next(t, streams, random) {
      keys.length = t;
      keys.push(Array.from({ length: 4 }, () => random.integer(2 ** 53)).join());
      const out = streams.map(({ size }) => new Float32Array(size));
      inverseRow(rows, t).forEach((weight, j) => {
        const earlier = createRandom(keys[j]);
        streams.forEach(({ name, size }, i) =>
          withNormals(earlier.fork(name), size, (draw) => accumulate(out[i], [weight], [draw()])),
        );
      });
      return out;
    },
    save: () => ({ keys: [...keys] }),
    restore(state) {
      if (!Array.isArray(state.keys)) {
        throw new Error('The saved noise has no keys. Resume with the same memoryLimit.');
      }
      keys = [...state.keys];
    },
    clear() {
      keys = [];
    },
  };
}
