import { createCipheriv } from 'node:crypto';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { describeNative, noise, run, worstError } from './native';

const key = Uint8Array.from({ length: 32 }, (_, i) => 7 * i + 1);

/** OpenSSL's ChaCha20, whose 16-byte IV is the original cipher's counter and nonce. */
function words(nonce, count) {
  const iv = Buffer.alloc(16);
  iv.writeBigUInt64LE(nonce, 8);
  const bytes = createCipheriv('chacha20', key, iv).update(Buffer.alloc(4 * count));
  return Uint32Array.from({ length: count }, (_, i) => bytes.readUInt32LE(4 * i));
}

function reference(nonce, count) {
  const [w, extra] = [words(BigInt(nonce), count + 1), words(BigInt(nonce) + 2n ** 63n, count + 1)];
  const z = Float64Array.from({ length: count }, (_, at) => {
    const i = at - (at % 2);
    const f = w[i] < 2 ** 20 ? (extra[i] + (extra[i + 1] + 0.5) / 2 ** 32) / 2 ** 32 : 0.5;
    const t = (2 * Math.PI * (w[i + 1] + 0.5)) / 2 ** 32;
    return Math.sqrt(-2 * Math.log((w[i] + f) / 2 ** 32)) * (at % 2 ? Math.sin(t) : Math.cos(t));
  });
  return { w, z };
}

const draw = (count, nonce, attrs = {}) =>
  run(
    'PrivgradAddGaussian',
    { x: tf.zeros([count]) },
    { key, nonce, stdDev: 1, scale: 1, ...attrs },
  ).dataSync();

describeNative('PrivgradAddGaussian', () => {
  it.each([0, 1, 2 ** 32 + 5, 2 ** 53 - 1])('follows the specification for nonce %d', (nonce) => {
    for (const count of [0, 1, 2, 2047, 2049, 100_001]) {
      // A purely relative error, so radii near 0 are held to the same standard.
      expect(worstError(draw(count, nonce), reference(nonce, count).z, 0)).toBeLessThan(1e-6);
    }
  });

  it('extends small words with the second stream', () => {
    const count = 2_000_000;
    const [{ w, z }, actual] = [reference(3, count), draw(count, 3)];
    let [worst, unrefined] = [0, 0];
    for (let i = 0; i < count; i += 2) {
      if (w[i] >= 2 ** 20) continue;
      const radius = Math.hypot(actual[i], actual[i + 1]);
      worst = Math.max(worst, Math.abs(radius - Math.hypot(z[i], z[i + 1])));
      unrefined = Math.max(
        unrefined,
        Math.abs(radius - Math.sqrt(-2 * Math.log((w[i] + 0.5) / 2 ** 32))),
      );
    }
    expect(worst).toBeLessThan(1e-6);
    expect(unrefined).toBeGreaterThan(5e-6);
  });

  it('has the moments and tails of a standard normal', () => {
    const n = 2 ** 24;
    const z = draw(n, 11);
    const beyond = [0, 0, 0, 0, 0, 0];
    const sums = new Float64Array(5);
    for (let i = 0; i < n; i++) {
      const v = z[i];
      sums[0] += v;
      sums[1] += v * v;
      sums[2] += v * v * v;
      sums[3] += v * v * v * v;
      sums[4] += v * z[(i + 1) % n];
      for (let k = 1; k <= 5 && Math.abs(v) > k; k++) beyond[k]++;
    }
    const [m1, m2, m3, m4, lag] = sums;
    const standardised = [m1, (m2 - n) / 2 ** 0.5, m3 / 15 ** 0.5, (m4 - 3 * n) / 96 ** 0.5, lag];
    for (const sum of standardised) expect(Math.abs(sum) / n ** 0.5).toBeLessThan(4);
    [0.317310508, 0.045500264, 2.699796e-3, 6.334248e-5, 5.733031e-7].forEach((p, k) => {
      expect(Math.abs(beyond[k + 1] - n * p)).toBeLessThan(4 * Math.sqrt(n * p * (1 - p)));
    });
    expect(beyond[5]).toBeGreaterThan(0);
  });

  it('adds to x, then scales', () => {
    const x = noise([33, 101]);
    const actual = run('PrivgradAddGaussian', { x }, { key, nonce: 4, stdDev: 0.3, scale: 0.25 });
    const [values, { z }] = [x.dataSync(), reference(4, x.size)];
    expect(actual.shape).toEqual(x.shape);
    expect(
      worstError(
        actual.dataSync(),
        z.map((v, i) => (values[i] + 0.3 * v) * 0.25),
      ),
    ).toBeLessThan(1e-6);
  });

  it.each([
    [{ key: key.slice(1) }, /32 bytes/],
    [{ key: new Int32Array(32) }, /32 bytes/],
    ...[-1, 0.5, 2 ** 53, NaN].map((nonce) => [{ nonce }, /nonce/]),
    ...[-1, NaN, Infinity, 1e-50].map((stdDev) => [{ stdDev }, /stdDev/]),
    [{ scale: NaN }, /scale/],
  ])('refuses %o', (attrs, message) => {
    expect(() => draw(4, 0, attrs)).toThrow(message);
  });
});
