import { hmac } from '@noble/hashes/hmac';
import { sha256 } from '@noble/hashes/sha2';
import * as tf from '@tensorflow/tfjs';
import type { Shape } from '../contracts/values';
import { keystream, normalsFrom } from '../ops/chacha';
import { addGaussian } from '../ops/operations/gaussian';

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

const BUFFER_WORDS = 256;
const TWO_32 = 2 ** 32;
const TWO_53 = 2 ** 53;

/** The stream of a 32-byte key. Every draw takes a nonce of its own. */
export function randomFromKey(key: Uint8Array): SecureRandom {
  let nonce = 0;
  let words: Uint32Array = new Uint32Array(0);
  let used = 0;

  /** A uniform integer below 2⁵³. */
  function bits53(): number {
    if (used === words.length) {
      words = keystream(key, BigInt(nonce++), BUFFER_WORDS);
      used = 0;
    }
    return (words[used++] >>> 11) * TWO_32 + words[used++];
  }

  function addNoise(x: tf.Tensor, deviation: number, scale = 1): tf.Tensor {
    return addGaussian({ x }, { key, nonce: nonce++, stdDev: deviation, scale });
  }

  return {
    uniform: () => bits53() / TWO_53,
    integer(count) {
      if (!Number.isInteger(count) || count < 1 || count > TWO_53) {
        throw new RangeError(`Cannot choose among ${count} values: give a whole number above 0.`);
      }
      // Values past the last whole multiple of `count` would favour small results, so draw again.
      const limit = TWO_53 - (TWO_53 % count);
      let value = bits53();
      while (value >= limit) value = bits53();
      return value % count;
    },
    normals: (count) => normalsFrom(key, nonce++, count),
    gaussian: (shape) => tf.tidy(() => addNoise(tf.zeros([...shape]), 1)),
    addGaussian: addNoise,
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
