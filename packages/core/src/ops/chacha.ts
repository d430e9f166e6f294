import { chacha20orig } from '@noble/ciphers/chacha';

const TWO_32 = 2 ** 32;
/** A uniform word below this gets 64 more bits, which carries the tails past 11 deviations. */
const REFINE_BELOW = 2 ** 20;

/** So many 32-bit words of the ChaCha20 stream, from the start of a 16-word block. */
export function keystream(key: Uint8Array, nonce: bigint, words: number, block = 0): Uint32Array {
  const nonceBytes = new Uint8Array(8);
  new DataView(nonceBytes.buffer).setBigUint64(0, nonce, true);
  const bytes = new Uint8Array(4 * words);
  chacha20orig(key, nonceBytes, bytes, bytes, block);
  return new Uint32Array(bytes.buffer);
}

/**
 * Standard normal values, by the Box-Muller transform of the stream. Each pair takes one word for
 * its radius and one for its angle. A `PrivgradAddGaussian` kernel must draw the same values.
 */
export function normalsFrom(key: Uint8Array, nonce: number, count: number): Float64Array {
  const even = count + (count % 2);
  const words = keystream(key, BigInt(nonce), even);
  const values = new Float64Array(even);
  for (let i = 0; i < even; i += 2) {
    let fraction = 0.5;
    if (words[i] < REFINE_BELOW) {
      // The extra bits lie at the same position in the stream whose nonce has its top bit set.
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
