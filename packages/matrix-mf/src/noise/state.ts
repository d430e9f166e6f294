import type { SecureRandom } from '@privgrad/core';
import { addGaussian, bltNoise, capabilities } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import type { Strategy } from '../strategy/strategy';
import { filterOf, type Values } from './filter';

/** A sum that is to become (`sum` + `deviation` × noise) × `scale`. */
export interface Target {
  readonly sum: tf.Tensor;
  readonly deviation: number;
  readonly scale: number;
}

/** The secret buffers of one tensor's noise. */
export interface NoiseState {
  readonly size: number;
  /** Adds row `t` of its noise. It runs inside `tf.tidy`. */
  add(t: number, target: Target, random: SecureRandom): tf.Tensor;
  /** A copy of each buffer. */
  read(): Float32Array[];
  clear(): void;
}

/** Starts a tensor's noise state from saved buffers, or from zeros. */
type StartNoiseState = (size: number, saved?: readonly Values[]) => NoiseState;

/** A strategy with more buffers than this is filtered on the host. */
const MAX_KERNEL_BUFFERS = 16;

function normalTensor(random: SecureRandom, size: number): tf.Tensor {
  return random.addGaussian(tf.fill([size], 0), 1);
}

/** Standard normals on the host. A fused kernel draws them faster than JavaScript does. */
export function normals(random: SecureRandom, size: number): Values {
  if (!addGaussian.isFused() || !capabilities().cheapReads) return random.normals(size);
  // A typed array must not be returned from tf.tidy, which would walk its every element.
  const tensor = tf.tidy(() => normalTensor(random, size));
  const values = tensor.dataSync() as Float32Array;
  tensor.dispose();
  return values;
}

/** Applies noise that was made on the host. */
export function addNoise({ sum, deviation, scale }: Target, noise: Float32Array): tf.Tensor {
  return tf.mul(tf.add(sum, tf.mul(tf.tensor(noise, sum.shape), deviation)), scale);
}

/** Keeps the buffers in typed arrays, where they are updated in place. It works on every backend. */
function hostStates(strategy: Strategy): StartNoiseState {
  const filter = filterOf(strategy);
  return (size, saved) => {
    const buffers = Array.from({ length: filter.buffers }, (_, k) => {
      // Large arrays all start at the same offset in a memory page, so they would evict each other
      // from the CPU's cache. Each is therefore shifted by a different amount.
      const offset = size > 4096 ? 80 * ((k % 12) + 1) : 0;
      const buffer = new Float32Array(offset + size).subarray(offset);
      if (saved) buffer.set(saved[k]);
      return buffer;
    });
    return {
      size,
      add(t, target, random) {
        const row = new Float32Array(size);
        filter.next(t, () => normals(random, size), buffers, row);
        return addNoise(target, row);
      },
      read: () => buffers.map((buffer) => buffer.slice()),
      clear: () => buffers.forEach((buffer) => buffer.fill(0)),
    };
  };
}

/** The same recurrence as the host's, in one fused kernel. */
function fusedBltStates(theta: readonly number[], omega: readonly number[]): StartNoiseState {
  return (size, saved) => {
    const start = new Float32Array(theta.length * size);
    saved?.forEach((buffer, k) => start.set(buffer, k * size));
    let state = tf.keep(tf.tensor(start, [theta.length, size]));
    return {
      size,
      add(_t, { sum, deviation, scale }, random) {
        const inputs = { x: sum, z: normalTensor(random, size), state };
        const attrs = { theta, omega, stdDev: deviation, scale };
        const [out, next] = bltNoise(inputs, attrs);
        state.dispose();
        state = tf.keep(next);
        return out;
      },
      read() {
        const values = state.dataSync() as Float32Array;
        return theta.map((_, k) => values.slice(k * size, (k + 1) * size));
      },
      clear: () => state.dispose(),
    };
  };
}

/** The fastest kind of state that the current backend allows. Both kinds save the same buffers. */
export function noiseStatesOf(strategy: Strategy): StartNoiseState {
  return strategy.family === 'blt' &&
    strategy.theta.length <= MAX_KERNEL_BUFFERS &&
    bltNoise.isFused()
    ? fusedBltStates(strategy.theta, strategy.omega)
    : hostStates(strategy);
}
