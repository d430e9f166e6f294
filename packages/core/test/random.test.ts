import { createCipheriv } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { createRandom } from '../src';
import { normalsFrom } from '../src/ops/chacha';
import { correlation, deviation } from './helpers';

describe('secure randomness', () => {
  it('is Box-Muller on the ChaCha20 stream that OpenSSL gives', () => {
    const key = Uint8Array.from({ length: 32 }, (_, i) => i);
    const iv = Buffer.alloc(16);
    iv.writeUInt32LE(7, 8);
    const bytes = createCipheriv('chacha20', key, iv).update(Buffer.alloc(400));
    const values = normalsFrom(key, 7, 100);
    for (let i = 0; i < 100; i += 2) {
      const [u, v] = [i, i + 1].map((k) => (bytes.readUInt32LE(4 * k) + 0.5) / 2 ** 32);
      const radius = Math.sqrt(-2 * Math.log(u));
      expect(values[i]).toBeCloseTo(radius * Math.cos(2 * Math.PI * v), 6);
      expect(values[i + 1]).toBeCloseTo(radius * Math.sin(2 * Math.PI * v), 6);
    }
  });

  it('has the moments and tails of a Gaussian', () => {
    const values = createRandom(1).normals(1_000_000);
    expect(deviation(values)).toBeCloseTo(1, 2);
    for (const [z, chance] of [
      [1, 0.317311],
      [3, 2.6998e-3],
      [4, 6.3342e-5],
    ]) {
      const expected = chance * values.length;
      const found = values.filter((value) => Math.abs(value) > z).length;
      expect(Math.abs(found - expected)).toBeLessThan(4 * Math.sqrt(expected));
    }
  });

  it('gives independent draws, forks and default keys', () => {
    const random = createRandom(1);
    const draws = [
      random.normals(10_000),
      random.normals(10_000),
      random.fork(1).normals(10_000),
      random.fork('1').normals(10_000),
      createRandom().normals(10_000),
      createRandom().normals(10_000),
    ];
    draws.forEach((a, i) =>
      draws.slice(0, i).forEach((b) => expect(Math.abs(correlation(a, b))).toBeLessThan(0.06)),
    );
    expect(createRandom(1).fork(1).normals(10_000)).toEqual(draws[2]);
  });

  it('is keyed by the operating system', () => {
    const entropy = vi.spyOn(crypto, 'getRandomValues').mockImplementation((bytes) => bytes);
    const [first, second] = [createRandom().uniform(), createRandom().uniform()];
    expect(entropy.mock.calls.map(([bytes]) => bytes.byteLength)).toEqual([32, 32]);
    entropy.mockRestore();
    expect(first).toBe(second);
    expect(createRandom().uniform()).not.toBe(first);
  });

  it('draws whole numbers with no modulo bias', () => {
    const random = createRandom(2);
    const count = 3 * 2 ** 51;
    const low = Array.from({ length: 6000 }, () => random.integer(count) < 2 ** 51);
    expect(low.filter(Boolean).length / 6000).toBeCloseTo(1 / 3, 1);
    expect(() => random.integer(0)).toThrow(/whole number above 0/);
  });
});
