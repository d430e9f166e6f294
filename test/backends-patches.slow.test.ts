// When TensorFlow.js is patched, and whether a user's own kernels work, each in a fresh process.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { registerNativeBackend } from '@privgrad/kernels';
import { describe, expect, it } from 'vitest';
import { ROOT, SOURCE } from '../scripts/workspace.mjs';
import { exec, lacks } from './support/tools';

const noAddon = lacks('native addon', registerNativeBackend().ok, 'the tests of its patches');

/** What the steps of `support/patches-worker.mjs` give, less those that give nothing. */
async function take(steps) {
  const FOLDER = mkdtempSync(join(tmpdir(), 'patches-'));
  const worker = [`--conditions=${SOURCE}`, '--import', 'tsx', 'test/support/patches-worker.mjs'];
  const options = { cwd: ROOT, env: { ...process.env, FOLDER } };
  const { stdout } = await exec(
    process.execPath,
    [...worker, ...steps.split(' ')],
    options,
  ).finally(() => rmSync(FOLDER, { recursive: true }));
  return JSON.parse(stdout);
}

const WATCH = ['kernelRegistry.delete', 'kernelRegistry.set'];
const SHORTCUTS = [
  'RNN.call',
  ...['Mean', 'Sigmoid', 'Sum', 'Tanh', 'Tile'].map((name) => `gradient ${name}`),
];
const CUBED = [
  [1, 8],
  [1, 8],
  [3, 12],
];

async function expectTrainingWithKernel(steps, backend) {
  const [own, composed, name] = await take(`${steps} trainWithKernel trainWithOperations backend`);
  expect([own.length, name]).toEqual([13, backend]);
  own.forEach((weight, i) => expect(weight).toBeCloseTo(composed[i], 5));
}

describe.skipIf(noAddon)('with the addon', () => {
  it('the import and a ledger change nothing, and the default backend only watches for kernels', async () => {
    expect(await take('import ledger changes backend ownTraining changes backend')).toEqual([
      ...[[], null],
      ...[WATCH, 'privgrad'],
    ]);
  });

  it('nothing changes for one who goes on with cpu', async () => {
    expect(await take('import ledger setCpu ownTraining changes')).toEqual([true, []]);
  });

  it.each([
    'setBackend',
    'tensor setBackend',
    'ownTraining setBackend',
    'setCpu tensor setBackend',
    'tensor register',
    'useBestBackend',
    'tensor checkBackend',
    'trainWithOperations',
  ])('the shortcuts, and nothing more, come with: %s', async (steps) => {
    expect((await take(`import ${steps} changes`)).at(-1)).toEqual([...SHORTCUTS, ...WATCH]);
  });

  it.each(['addKernels import', 'import addKernels', 'import tensor addKernels'])(
    "a user's kernels and gradients work, with the shortcuts or without: %s",
    async (steps) => {
      const [before, name, , after, setUps] = await take(
        `${steps} runKernels backend setBackend runKernels setUps`,
      );
      expect([before, name, after]).toEqual([CUBED, 'privgrad', CUBED]);
      // Two kernels are set up at each switch that finds them registered, as on `cpu`.
      expect(setUps).toBe(steps.includes('tensor') ? 2 : 4);
    },
  );

  it("a user's own method of the layer stays in place", async () => {
    expect(await take('import wrapLayer setBackend layerMethod')).toEqual([true, 'ownCall']);
  });

  it("a layer with a user's kernel trains as its twin in operations does", () =>
    expectTrainingWithKernel('import tensor addKernels', 'privgrad'));
});

describe('without the addon', () => {
  it('the import, a ledger and ordinary training change nothing', async () => {
    expect(await take('hideAddon import ledger ownTraining changes backend')).toEqual([[], 'cpu']);
  });

  it('the choice of wasm changes only its kernels', async () => {
    const [name, changes] = await take('hideAddon import useBestBackend changes');
    expect(name).toBe('wasm');
    expect(changes.filter((key) => !/^(kernel wasm_|flag WASM_)/.test(key))).toEqual(WATCH);
  });

  it("a layer with a user's kernel trains on wasm as its twin in operations does", () =>
    expectTrainingWithKernel('hideAddon import addKernels', 'wasm'));
});
