import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { loadAddon } from '../src/backend/addon';
import { NativeBackend } from '../src/backend/backend';
import { describeNative, noise, run, worstError } from './native';

const ADDON = fileURLToPath(
  new URL(`../privgrad.${process.platform}-${process.arch}.node`, import.meta.url),
);
const node = (script) =>
  execFileSync(process.execPath, ['--expose-gc', '-e', script, ADDON], {
    env: { ...process.env, PRIVGRAD_THREADS: '2', MALLOC_MMAP_THRESHOLD_: '4096' },
    encoding: 'utf8',
  });

/** Queues some milliseconds of work, so that what follows is still waiting when JavaScript goes on. */
function keepBusy() {
  tf.tidy(() => {
    const square = tf.fill([512, 512], 1);
    tf.matMul(tf.matMul(square, square), square);
  });
}

const SIDE = 96;
/** Steps on square matrices: native, deferred, fused, stock, and by way of the host. */
const STEPS = [
  (a, b) => tf.matMul(a, b).mul(0.1),
  (a, b) => tf.matMul(a, b, true).add(a).tanh(),
  (a, b) => b.add(tf.matMul(a, b, false, true)).tanh(),
  (a, b) => ((product) => product.add(b).sub(product.add(product)).tanh())(tf.matMul(a, b, true)),
  (a, b) => a.mul(0.5).add(b.mul(-0.25)),
  (a, b) => a.sin().add(b),
  (a, b) => a.cumsum(1).tanh().mul(b),
  (a, b) => tf.concat([a.slice(0, 40), b.slice(40)]),
  (a, b) => tf.concat([a.stridedSlice([0, 0], [9, SIDE], [1, 1]), b.slice(9)]),
  (a, b) => tf.gather(a, tf.range(SIDE - 1, -1, -1).cast('int32')).sub(b),
  (a, b) => tf.tensor(a.dataSync(), a.shape).sub(b.transpose()),
  (a, b) => a.mul(b.mean()),
  (a, b) => tf.oneHot(tf.range(0, SIDE).cast('int32'), SIDE).mul(a).sub(b),
];

describeNative('queued kernels', () => {
  it('give what the stock backend gives, in any order of steps and disposals', async () => {
    const step = fc.tuple(fc.nat(STEPS.length - 1), fc.nat(3), fc.nat(3), fc.nat(3));
    const results = async (backend, steps) => {
      await tf.setBackend(backend);
      const slots = [1, 2, 3, 4].map((seed) => noise([SIDE, SIDE], seed));
      if (backend === 'privgrad') keepBusy();
      for (const [kind, a, b, to] of steps) {
        const made = tf.tidy(() => STEPS[kind](slots[a], slots[b]));
        slots[to].dispose();
        slots[to] = made;
      }
      const values = slots.flatMap((slot) => [...slot.dataSync()]);
      tf.dispose(slots);
      return values;
    };
    await fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 3, maxLength: 7 }), async (steps) => {
        const expected = await results('cpu', steps);
        expect(worstError(await results('privgrad', steps), expected)).toBeLessThan(1e-3);
      }),
      { numRuns: 40 },
    );
  });

  it.each([10, 5000, 2 ** 22 + 1])('read an array of %d as it was when it was used', (size) => {
    const uses = [
      (x) => x.neg(),
      (x) => x.mul(3),
      (x) => x.slice(1).neg(),
      (x) => x.gather([0, 1]),
    ];
    const seconds = uses.map((use) => {
      const own = new Float32Array(size).fill(2);
      keepBusy();
      const result = use(tf.tensor(own));
      own.fill(-1, 0, 9);
      return result.slice(1, 1).dataSync()[0];
    });
    expect(seconds).toEqual([-2, 6, -2, 2]);
  });

  it.each(['int32', 'float32'])('make one-hot %s rows without waiting for the labels', (dtype) => {
    keepBusy();
    const finish = vi.spyOn(tf.backend(), 'finish');
    const labels = tf
      .tensor([
        [2, -1],
        [3, 0],
      ])
      .toInt();
    finish.mockClear();
    const hot = tf.oneHot(labels, 3, 1, 0, dtype);
    expect(finish).not.toHaveBeenCalled();
    finish.mockRestore();
    expect(hot.dtype).toBe(dtype);
    expect(hot.arraySync()).toEqual([
      [
        [0, 0, 1],
        [0, 0, 0],
      ],
      [
        [0, 0, 0],
        [1, 0, 0],
      ],
    ]);
    expect(tf.oneHot(labels, 2, 5, 3, dtype).arraySync()[1]).toEqual([
      [3, 3],
      [5, 3],
    ]);
    expect(tf.oneHot(tf.zeros([0]).toInt(), 3, 1, 0, dtype).shape).toEqual([0, 3]);
  });

  it('draw noise from the key as it was', () => {
    const key = new Uint8Array(32).fill(7);
    const draw = () =>
      run('PrivgradAddGaussian', { x: tf.fill([99], 0) }, { key, nonce: 1, stdDev: 1, scale: 1 });
    const expected = draw().dataSync();
    keepBusy();
    const waiting = draw();
    key.fill(0);
    expect(waiting.dataSync()).toEqual(expected);
  });

  it('give nothing out after a call has failed, since its result holds old contents', () => {
    const addon = { ...loadAddon() };
    const backend = new NativeBackend(addon);
    const { dataId } = backend.compute([4], 'float32', (out) => addon.fill(out, 1));
    vi.spyOn(addon, 'finish').mockReturnValueOnce('out of memory');
    expect(() => backend.readSync(dataId)).toThrow(/out of memory.*start the program again/);
    expect(() => backend.readSync(dataId)).toThrow(/out of memory/);
  });

  const BACKLOG = `const addon = require(process.argv.at(-1));
    const ones = () => new Float32Array(1 << 20).fill(1);
    const [a, out] = [ones(), ones()];
    const dims = [1, 1, 1024, 1024, 1024];
    const product = (b, to) => addon.matMul(a, b, null, to, dims, false, false);
    for (let i = 0; i < 4; i++) product(ones(), ones());
    product(ones(), out);`;

  it('keep their arrays from the garbage collector', () => {
    const script = `${BACKLOG} gc(); gc(); addon.finish(); console.log(out.every((x) => x === 1024))`;
    expect(node(script)).toBe('true\n');
  });

  it('keep no array alive that they have already read', () => {
    const script = `${BACKLOG}
      for (let i = 0; i < 40; i++) product(a, out);
      for (let i = 0; i < 50; i++) {
        addon.gather(ones(), Int32Array.of(1), new Float32Array(4), [1, 1, 1 << 18, 4, 1], true);
      }
      gc(); gc(); console.log(process.memoryUsage().arrayBuffers >> 22); process.exit()`;
    // Eleven arrays of 4 MB belong to the products.
    expect(Number(node(script))).toBeLessThan(20);
  });

  it('finish before a worker that has ended loses its memory', () => {
    const script = `const source = ${JSON.stringify(BACKLOG)};
      new (require('node:worker_threads').Worker)(source, { eval: true, argv: [process.argv[1]] })
        .on('exit', (code) => setTimeout(() => console.log(code), 200));`;
    expect(node(script)).toBe('0\n');
  });
});
