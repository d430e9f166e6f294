import { chacha20orig } from '@noble/ciphers/chacha';
import { hmac } from '@noble/hashes/hmac';
import { sha256 } from '@noble/hashes/sha2';
import * as tf from '@tensorflow/tfjs';
import type { Shape } from '../contracts/values';

/** A cryptographic stream of random values (ChaCha20). */
export interface SecureRandom {
  /** Uniform on [0, 1), with 53 random bits. */
  uniform(): number;
  /** Exactly uniform on 0 … `count` − 1, for a count up to 2⁵³. */
  integer(count: number): number;
  /** `count` standard normal values. */
  normals(count: number): Float64Array;
  /** A tensor of standard normal values. */
  gaussian(shape: Shape): tf.Tensor;
  /** (`x` + `deviation` × standard normal values) × `scale`. */
  addGaussian(x: tf.Tensor, deviation: number, scale?: number): tf.Tensor;
  /**
   * An independent stream that reveals nothing about this one. The same label always gives the
   * same stream, however much of this one has been used.
   */
  fork(label: string | number): SecureRandom;
}

const FUSED_KERNEL = 'PrivgradAddGaussian';
const BUFFER_WORDS = 256;
const TWO_32 = 2 ** 32;
const TWO_53 = 2 ** 53;
/** A uniform word below this gets 64 more bits, which carries the tails past 11 deviations. */
const REFINE_BELOW = 2 ** 20;

function keystream(key: Uint8Array, nonce: bigint, words: number, block = 0): Uint32Array {
  const nonceBytes = new Uint8Array(8);
  new DataView(nonceBytes.buffer).setBigUint64(0, nonce, true);
  const bytes = new Uint8Array(4 * words);
  chacha20orig(key, nonceBytes, bytes, bytes, block);
  return new Uint32Array(bytes.buffer);
}

/** Box-Muller, value for value as in the native kernel. */
export function normalsFrom(key: Uint8Array, nonce: number, count: number): Float64Array {
  const even = count + (count % 2);
  const words = keystream(key, BigInt(nonce), even);
  const values = new Float64Array(even);
  for (let i = 0; i < even; i += 2) {
    let fraction = 0.5;
    if (words[i] < REFINE_BELOW) {
      const block = keystream(key, BigInt(nonce) + 2n ** 63n, 16, Math.floor(i / 16));
      fraction = (block[i % 16] + (block[(i % 16) + 1] + 0.5) / TWO_32) / TWO_32;
    }
    const radius = Math.sqrt(-2 * Math.log((words[i] + fraction) / TWO_32));
    const angle = (2 * Math.PI * (words[i + 1] + 0.5)) / TWO_32;
    values[i] = radius * Math.cos(angle);
    values[i + 1] = radius * Math.sin(angle);
  }
  return values.subarray(0, count);
}

/** The stream of a 32-byte key. Every draw takes a nonce of its own. */
export function randomFromKey(key: Uint8Array): SecureRandom {
  let nonce = 0;
  let words: Uint32Array = new Uint32Array(0);
  let used = 0;

  function bits53(): number {
    if (used === words.length) {
      words = keystream(key, BigInt(nonce++), BUFFER_WORDS);
      used = 0;
    }
    return (words[used++] >>> 11) * TWO_32 + words[used++];
  }

  function addGaussian(x: tf.Tensor, deviation: number, scale = 1): tf.Tensor {
    if (tf.getKernel(FUSED_KERNEL, tf.getBackend())) {
      const attrs = { key, nonce: nonce++, stdDev: deviation, scale };
      return tf.engine().runKernel(FUSED_KERNEL, { x }, attrs as unknown as tf.NamedAttrMap);
    }
    const noise = Float32Array.from(normalsFrom(key, nonce++, x.size));
    return tf.tidy(() => tf.mul(tf.add(x, tf.mul(tf.tensor(noise, x.shape), deviation)), scale));
  }

  return {
    uniform: () => bits53() / TWO_53,
    integer(count) {
      if (!Number.isInteger(count) || count < 1 || count > TWO_53) {
        throw new RangeError(`Cannot choose among ${count} values: give a whole number above 0.`);
      }
      const limit = TWO_53 - (TWO_53 % count);
      let value = bits53();
      while (value >= limit) value = bits53();
      return value % count;
    },
    normals: (count) => normalsFrom(key, nonce++, count),
    gaussian: (shape) => tf.tidy(() => addGaussian(tf.zeros([...shape]), 1)),
    addGaussian,
    fork: (label) => randomFromKey(hmac(sha256, key, `${typeof label}:${label}`)),
  };
}

/** A key from the operating system or, for experiments, from a seed. */
export function createKey(seed?: number | string): Uint8Array {
  if (seed === undefined) return crypto.getRandomValues(new Uint8Array(32));
  if (typeof seed !== 'string' && !Number.isFinite(seed)) {
    throw new TypeError(`seed must be a finite number or a string, not ${seed}; or leave it out.`);
  }
  return sha256(`privgrad seed:${seed}`);
}

/**
 * A stream keyed from the operating system. A `seed` is for experiments only: whoever knows it can
 * subtract the noise.
 */
export function createRandom(seed?: number | string): SecureRandom {
  return randomFromKey(createKey(seed));
}
