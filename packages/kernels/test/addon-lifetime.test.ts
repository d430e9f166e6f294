import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { ADDON, changedAddon, hasGlibc } from './addon-file';
import { describeNative } from './native';

const node = (script, addon = ADDON) =>
  execFileSync(process.execPath, ['--expose-gc', '-e', script, addon], {
    env: { ...process.env, PRIVGRAD_THREADS: '3' },
    encoding: 'utf8',
  }).trim();

/** A script whose main thread never loads the addon. `inWorker` resolves when its worker has ended. */
const withWorkers = (main) => `
  const { Worker } = require('node:worker_threads');
  const inWorker = (source, file = process.argv[1]) => new Promise((resolve) => {
    const worker = new Worker('const addon = require(process.argv.at(-1));' + source, {
      eval: true,
      argv: [file],
    });
    worker.on('message', () => worker.terminate()).on('exit', resolve);
  });
  (async () => { ${main} })();`;

/**
 * On Linux a linker flag, DF_1_NODELETE, also keeps the addon loaded. Without it, the loader behaves
 * as that of Windows does.
 */
function withoutNoDelete(bytes) {
  const at = bytes.lastIndexOf(Buffer.from('fbffff6f00000000', 'hex')) + 8;
  expect(bytes[at] & 8).toBe(8);
  bytes[at] &= ~8;
}

describeNative('an addon that only workers load', () => {
  it('survives workers that end, exit or are terminated with calls still queued', () => {
    const work = `
      const ones = new Float32Array(256 * 256).fill(1);
      const out = new Float32Array(ones.length);
      const product = () => addon.matMul(ones, ones, null, out, [1, 1, 256, 256, 256], false, false);
      product();
      if (addon.finish() !== null || !out.every((x) => x === 256)) throw new Error('wrong product');
      for (let i = 0; i < 50; i++) product();`;
    const endings = [
      '',
      'process.exit(3)',
      `require('node:worker_threads').parentPort.postMessage(0); for (;;) product()`,
      'addon.finish()',
    ];
    const script = withWorkers(`
      const codes = [];
      for (const ending of ${JSON.stringify(endings)}) {
        codes.push(await inWorker(${JSON.stringify(work)} + ending));
      }
      setTimeout(() => console.log(codes.join()), 50);`);
    expect(node(script)).toBe('0,3,1,0');
  });

  it.runIf(hasGlibc)('stays in memory after its worker has ended, with no linker flag', () => {
    // glibc puts off unloading a library until some other one is closed, so a second worker does that.
    const script = withWorkers(`
      await inWorker('');
      await inWorker('', ${JSON.stringify(changedAddon(withoutNoDelete))});
      console.log(require('node:fs').readFileSync('/proc/self/maps', 'utf8').includes(process.argv[1]));`);
    expect(node(script, changedAddon(withoutNoDelete))).toBe('true');
  });
});

describeNative('a queued call', () => {
  it('keeps its arrays alive though a getter finishes the queue while its arguments are read', () => {
    const script = `
      const addon = require(process.argv[1]);
      const dims = Object.defineProperty([0, 1024], 0, { get: () => (addon.finish(), 64) });
      const input = ((x) => {
        addon.softmax(x, new Float32Array(x.length), dims);
        return new WeakRef(x);
      })(new Float32Array(64 * 1024));
      const isAlive = () => new Promise(setImmediate).then(() => (gc(), input.deref() !== undefined));
      isAlive().then(async (before) => (addon.finish(), console.log(before, await isAlive())));`;
    expect(node(script)).toBe('true false');
  });
});
