import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';
import { registerNativeBackend } from '../src/index';
import { describeNative, worstError } from './native';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const ADDON = path(`../privgrad.${process.platform}-${process.arch}.node`);
const node = (args, env) =>
  execFileSync(process.execPath, args, { env: { ...process.env, ...env }, encoding: 'utf8' });
const fingerprint = (threads, simd = '') =>
  JSON.parse(
    node([path('fingerprint.mjs'), ADDON], { PRIVGRAD_THREADS: threads, PRIVGRAD_SIMD: simd }),
  );

describeNative('threads and instruction sets', () => {
  it('give the same bits for any number of threads', () => {
    const one = fingerprint('1');
    for (const threads of [2, 13]) expect(fingerprint(`${threads}`)).toEqual({ ...one, threads });
  });

  it.each(['avx2', 'scalar'])('give the same noise, and close results, capped at %s', (simd) => {
    const [best, capped] = [fingerprint('1'), fingerprint('2', simd)];
    expect(capped.instructions).toBe(
      simd === 'avx2' && best.instructions !== 'avx512' ? best.instructions : simd,
    );
    expect(capped.noise).toBe(best.noise);
    expect(worstError(capped.samples, best.samples)).toBeLessThan(1e-4);
  });

  it('serve several JavaScript threads at once', () => {
    const { hashes } = fingerprint('1');
    const script = `for (let i = 0; i < 3; i++) new (require('node:worker_threads').Worker)(process.argv[1], { argv: [process.argv[2]] })`;
    const lines = node(['-e', script, path('fingerprint.mjs'), ADDON], { PRIVGRAD_THREADS: '3' });
    expect(
      lines
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).hashes),
    ).toEqual([hashes, hashes, hashes]);
  });

  it('use no processor time while idle', () => {
    const script = `require(process.argv[1]).fill(new Float32Array(1e6), 1);
      const start = process.cpuUsage();
      setTimeout(() => console.log(JSON.stringify(process.cpuUsage(start))), 500);`;
    const { user, system } = JSON.parse(node(['-e', script, ADDON], { PRIVGRAD_THREADS: '4' }));
    expect(user + system).toBeLessThan(50_000);
  });

  it('can be registered twice', () => {
    const backend = tf.backend();
    expect(registerNativeBackend()).toEqual({ ok: true });
    expect(tf.findBackend('privgrad')).toBe(backend);
  });
});

it('says why when there is no addon', () => {
  tf.engine().reset();
  if (tf.findBackendFactory('privgrad')) tf.removeBackend('privgrad');
  const arch = vi.spyOn(process, 'arch', 'get').mockReturnValue('abacus');
  expect(registerNativeBackend()).toEqual({
    ok: false,
    reason: expect.stringMatching(/not been built/),
  });
  expect(tf.findBackendFactory('privgrad')).toBeNull();
  arch.mockRestore();
});

it('builds nothing, says so in one line and succeeds when there is no Rust', () => {
  expect(node([path('../scripts/build-native.mjs')], { PATH: '' })).toMatch(
    /^No Rust toolchain[^\n]*\n$/,
  );
});
