import * as tf from '@tensorflow/tfjs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { checkBackend, createLedger } from '../src';
import { capabilities, ghostRoundings, ghostSquaredNorms, patches } from '../src/ops';
import { checkBackendContract } from '../src/testing';
import { runKernel } from '../src/tfjs/kernels';
import { useCustomBackend } from './custom-backend';
import { linearTrainer } from './helpers';

const GHOST = 'PrivgradGhostSquaredNorms';
const ROWS = 'PrivgradRowSquaredNorms';
const kernels = { [GHOST]: () => tf.tensor([-1]), [ROWS]: () => tf.tensor([-1]) };
const ghostOfOnes = () =>
  ghostSquaredNorms({ a: tf.ones([1, 1, 2]), s: tf.ones([1, 1, 3]) }).arraySync();

describe('a backend that registers the ghost kernel', () => {
  it.each([undefined, {}, { rounding: { [GHOST]: () => 2 } }])(
    'gets the twin and the any-order bound if it declares %o',
    async (declaration) => {
      await useCustomBackend(declaration, kernels);
      expect(ghostOfOnes()).toEqual([6]);
      expect(ghostRoundings(10, 1000, 500)).toBe(1511);
      expect(Object.values(capabilities())).not.toContain(true);
    },
  );

  it('gets the kernel and its own bound if it declares both, even after first use', async () => {
    await useCustomBackend(undefined, kernels);
    expect(ghostOfOnes()).toEqual([6]);
    const rounding = { [GHOST]: (positions, d, p) => positions ** 2 + 2 * d + p };
    tf.backend().privgradDeclaration = { operations: [GHOST], rounding };
    expect(ghostOfOnes()).toEqual([-1]);
    expect(ghostRoundings(10, 1000, 500)).toBe(2600);
    await tf.setBackend('cpu');
    expect(ghostRoundings(10, 1000, 500)).toBe(1511);
  });

  it('is refused at any size for which its bound makes no sense', async () => {
    const rounding = { [GHOST]: (positions) => (positions === 7 ? 0 : 130) };
    await useCustomBackend({ operations: [GHOST], rounding }, kernels);
    expect(() => ghostRoundings(7, 3, 3)).toThrow(/of at least 1, not 0/);
  });
});

const rounds = (name, value) => ({ operations: [name], rounding: { [name]: value } });

it.each([
  [null, /needs an object/],
  ['fast', /needs an object/],
  [{ prepare: true }, /a function as its prepare/],
  [{ operations: GHOST }, /an array of kernel names/],
  [{ operations: ['PrivgradLstm'] }, /no such kernel is registered/],
  [{ capabilities: ['cheapReads'] }, /an object as its capabilities/],
  [{ capabilities: { cheapReads: 'no' } }, /true or false/],
  [{ operations: [ROWS], rounding: { rows: 2 } }, /from 1 to 2048, not undefined/],
  [{ operations: [GHOST] }, /must be a function/],
  [rounds(GHOST, 130), /must be a function/],
  ...[0, -1, NaN, Infinity, '130', undefined].map((bad) => [rounds(GHOST, () => bad), /least 1/]),
  ...[0, 0.5, NaN, 2049, '2', undefined].map((bad) => [rounds(ROWS, bad), /from 1 to 2048/]),
])('refuses the declaration %o before any budget is reserved', async (declaration, message) => {
  await useCustomBackend(declaration, kernels);
  const ledger = createLedger();
  await expect(linearTrainer(1, { ledger }).trainer.fit(tf.ones([8, 1]))).rejects.toThrow(message);
  expect(ledger.entries()).toEqual([]);
});

it('ignores what a newer backend declares, which the conformance suite reports', async () => {
  const declaration = {
    operations: ['PrivgradNewer'],
    capabilities: { cheapReads: true, newerCapability: 3 },
    rounding: { newerRounding: 'any' },
    newerField: true,
  };
  await useCustomBackend(declaration, { PrivgradNewer: () => tf.scalar(0) });
  await linearTrainer(1).trainer.fit(tf.ones([8, 1]));
  expect(Object.entries(capabilities()).filter(([, has]) => has)).toEqual([['cheapReads', true]]);
  await expect(checkBackendContract()).rejects.toThrow(
    'does not know: newerField, newerCapability, newerRounding',
  );
});

it('calls prepare before every check and run, and for no operation', async () => {
  const prepare = vi.fn();
  await useCustomBackend({ prepare });
  ghostOfOnes();
  expect(prepare).toHaveBeenCalledTimes(0);
  await checkBackend();
  await checkBackend();
  expect(prepare).toHaveBeenCalledTimes(2);
  await linearTrainer(1).trainer.fit(tf.ones([8, 1]));
  expect(prepare).toHaveBeenCalledTimes(3);
});

it('keeps inputs with three spatial axes from the kernel of patches', async () => {
  const kernel = vi.fn();
  await useCustomBackend({ operations: ['PrivgradPatches'] }, { PrivgradPatches: kernel });
  const ones = [1, 1, 1];
  const attrs = { filterShape: [2, 1, 1, 1, 1], strides: ones, dilations: ones, pad: 'valid' };
  const seen = patches({ x: tf.tensor([1, 2, 3], [1, 3, 1, 1, 1]) }, attrs);
  expect([seen.shape, [...seen.dataSync()]]).toEqual([
    [1, 2, 2],
    [1, 2, 2, 3],
  ]);
  expect(kernel).not.toHaveBeenCalled();
});

it('TensorFlow.js hands a kernel its attributes untouched', async () => {
  const kernel = vi.fn(() => tf.scalar(1));
  await useCustomBackend(undefined, { Probe: kernel });
  const attrs = { key: new Uint8Array(32), theta: [1 - 2 ** -30] };
  expect(runKernel('Probe', {}, attrs).arraySync()).toBe(1);
  expect(kernel.mock.calls[0][1]).toBe(attrs);
});

describe('the advice on a slow backend', () => {
  /** The module as a new program finds it. */
  async function freshAdvice() {
    await tf.setBackend('cpu');
    vi.resetModules();
    return import('../src/ops/advice');
  }
  const register = (name, priority) =>
    tf.registerBackend(name, () => new tf.MathBackendCPU(), priority);
  afterEach(() => {
    for (const name of ['faster', 'webgl']) if (tf.findBackendFactory(name)) tf.removeBackend(name);
    tf.env().set('IS_BROWSER', false);
  });

  it('is one line, given once', async () => {
    const { slowBackendAdvice } = await freshAdvice();
    expect(slowBackendAdvice()).toMatch(/^.*install privgrad.*useBestBackend.*privgrad\/kernels.$/);
    expect(slowBackendAdvice()).toBeUndefined();
  });

  it('follows the capability and not the name', async () => {
    const { slowBackendAdvice } = await freshAdvice();
    tf.backend().privgradDeclaration = {};
    expect(slowBackendAdvice()).toBeUndefined();
    delete tf.backend().privgradDeclaration;
    expect(slowBackendAdvice()).toBeDefined();
  });

  it('is not given to a user who passed over a faster backend', async () => {
    const { slowBackendAdvice } = await freshAdvice();
    register('faster', 2.5);
    expect(slowBackendAdvice()).toBeUndefined();
  });

  it('is not given once it has been silenced', async () => {
    const { silenceSlowBackendAdvice, slowBackendAdvice } = await freshAdvice();
    silenceSlowBackendAdvice();
    expect(slowBackendAdvice()).toBeUndefined();
  });

  it('is given in a browser only if WebGL cannot start', async () => {
    const { slowBackendAdvice } = await freshAdvice();
    register('webgl', 2);
    tf.env().set('IS_BROWSER', true);
    tf.env().set('HAS_WEBGL', true);
    expect(slowBackendAdvice()).toBeUndefined();
    tf.env().set('HAS_WEBGL', false);
    expect(slowBackendAdvice()).toMatch(/enable WebGL.*WebAssembly/);
  });
});
