// Which backend is chosen in Node, with stand-ins for the optional peers and the addon.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import util from 'node:util';
import * as tf from '@tensorflow/tfjs';
import { afterAll, afterEach, beforeEach, expect, it, vi } from 'vitest';

const world = vi.hoisted(() => ({ folder: '', addon: true }));

/** Registers a backend that computes as `cpu` does, but for the `changes` to its kernels. */
function registerStandIn(name, priority, fields = {}, changes = {}) {
  const Cpu = tf.findBackend('cpu').constructor;
  for (const config of tf.getKernelsForBackend('cpu')) {
    const kernelFunc = changes[config.kernelName]?.(config.kernelFunc) ?? config.kernelFunc;
    tf.registerKernel({ ...config, backendName: name, kernelFunc });
  }
  tf.registerBackend(name, () => Object.assign(new Cpu(), fields), priority);
}

vi.mock('node:module', async (original) => {
  const actual = await original();
  return { ...actual, createRequire: () => actual.createRequire(join(world.folder, 'app.js')) };
});
vi.mock('@privgrad/kernels', async (original) => ({
  ...(await original()),
  registerNativeBackend() {
    if (!world.addon) return { ok: false, reason: 'the addon is missing' };
    if (!tf.findBackendFactory('privgrad')) registerStandIn('privgrad', 2.5);
    return { ok: true };
  },
}));

const scratch = mkdtempSync(join(tmpdir(), 'privgrad-peers-'));
const original = Object.getOwnPropertyDescriptor(util, 'isNullOrUndefined');
let warn, loaded;

/** Like the real packages, a peer calls the removed utility and switches to itself when loaded. */
function installPeer(name, { gpu = false, broken = false, changes } = {}) {
  const folder = join(world.folder, 'node_modules/@tensorflow', name);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'index.js'), `globalThis.peers['${name}'](require('util'));`);
  globalThis.peers[name] = ({ isNullOrUndefined }) => {
    loaded.push(name);
    if (broken) throw new Error('tfjs_binding.node can not be found\nPlease rebuild it');
    expect([null, undefined, 0].map(isNullOrUndefined)).toEqual([true, true, false]);
    registerStandIn('tensorflow', 3, { isUsingGpuDevice: gpu }, changes);
    void tf.setBackend('tensorflow');
  };
}

const load = () => import('../packages/privgrad/src/backend/node');
const best = async () => (await load()).useBestBackend();

beforeEach(() => {
  Object.assign(world, { folder: mkdtempSync(join(scratch, 'app-')), addon: true });
  [globalThis.peers, loaded] = [{}, []];
  tf.env().set('IS_TEST', true);
  for (const name of ['privgrad', 'tensorflow'].filter((each) => tf.findBackendFactory(each))) {
    tf.removeBackend(name);
  }
  Object.assign(tf.engine(), { backendName: undefined, backendInstance: undefined });
  // As on Node 23 and later.
  delete util.isNullOrUndefined;
  vi.stubEnv('PRIVGRAD_BACKEND', undefined);
  vi.stubEnv('NVIDIA_TF32_OVERRIDE', undefined);
  vi.resetModules();
  warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
});
afterEach(() => vi.restoreAllMocks());
afterAll(() => {
  if (original) Object.defineProperty(util, 'isNullOrUndefined', original);
  rmSync(scratch, { recursive: true });
});

const GPU = 'tfjs-node-gpu';
const CPU = 'tfjs-node';
const broken = { broken: true };

it.each([
  ['no peer', true, {}, 'privgrad', []],
  ['a GPU', true, { [GPU]: { gpu: true }, [CPU]: {} }, 'tensorflow', [GPU]],
  ['the GPU package and no GPU', true, { [GPU]: {} }, 'privgrad', [GPU]],
  ['the CPU package', true, { [CPU]: {} }, 'privgrad', []],
  ['a broken GPU package', true, { [GPU]: broken }, 'privgrad', [GPU]],
  ['no addon and a GPU', false, { [GPU]: { gpu: true } }, 'tensorflow', [GPU]],
  ['no addon', false, {}, 'wasm', []],
  ['no addon and the CPU package', false, { [CPU]: {} }, 'tensorflow', [CPU]],
  ['no addon, both packages and no GPU', false, { [GPU]: {}, [CPU]: {} }, 'tensorflow', [GPU]],
  [
    'no addon and one broken package',
    false,
    { [GPU]: broken, [CPU]: {} },
    'tensorflow',
    [GPU, CPU],
  ],
  ['no addon and two broken ones', false, { [GPU]: broken, [CPU]: broken }, 'wasm', [GPU, CPU]],
])('chooses well with %s', async (_name, addon, peers, expected, expectedLoads) => {
  world.addon = addon;
  for (const [name, options] of Object.entries(peers)) installPeer(name, options);
  expect([await best(), await best(), tf.getBackend()]).toEqual([expected, expected, expected]);
  expect(loaded).toEqual(expectedLoads);
  const slower = `privgrad: training on ${expected}, which is slower, because the addon is missing`;
  expect(warn.mock.calls).toEqual(addon || peers[GPU]?.gpu ? [] : [[slower]]);
});

it('turns TensorFloat-32 off before the GPU package loads, and patches nothing without a peer', async () => {
  await best();
  expect([process.env.NVIDIA_TF32_OVERRIDE, util.isNullOrUndefined]).toEqual([
    undefined,
    undefined,
  ]);
  installPeer(GPU, { gpu: true });
  expect(await best()).toBe('tensorflow');
  expect(process.env.NVIDIA_TF32_OVERRIDE).toBe('0');
});

const mapProducts = (change) => ({
  BatchMatMul: (stock) => (call) => {
    const out = stock(call);
    call.backend.data.get(out.dataId).values.forEach((value, i, all) => (all[i] = change(value)));
    return out;
  },
});

it.each([
  ['does not compute in float32', mapProducts((value) => Math.round(value * 1024) / 1024)],
  ['loses NaN or infinity', mapProducts((value) => (Number.isFinite(value) ? value : 0))],
  ['out of memory', { BatchMatMul: () => () => tf.util.assert(false, () => 'out of memory') }],
])('passes over, or if chosen refuses, a GPU that fails with "%s"', async (reason, changes) => {
  installPeer(GPU, { gpu: true, changes });
  expect(await best()).toBe('privgrad');
  await tf.setBackend('tensorflow');
  await expect((await load()).useDefaultBackend()).rejects.toThrow(reason);
});

it('obeys PRIVGRAD_BACKEND, silently', async () => {
  installPeer(CPU);
  for (const name of ['cpu', 'wasm', 'tensorflow', 'privgrad']) {
    vi.stubEnv('PRIVGRAD_BACKEND', name);
    expect(await best()).toBe(name);
  }
  expect(warn).not.toHaveBeenCalled();
});

it('says why PRIVGRAD_BACKEND cannot be obeyed', async () => {
  vi.stubEnv('PRIVGRAD_BACKEND', 'cuda');
  await expect(best()).rejects.toThrow('use one of: tensorflow, privgrad, wasm, cpu');
  vi.stubEnv('PRIVGRAD_BACKEND', 'tensorflow');
  await expect(best()).rejects.toThrow('@tensorflow/tfjs-node is not installed');
  installPeer(CPU, broken);
  await expect(best()).rejects.toThrow(/tfjs_binding.node can not be found\)\.$/);
  expect(tf.add(1, 2).arraySync()).toBe(3);
});

it('gives the best backend to one who chose none, and leaves a choice alone', async () => {
  installPeer(GPU, { gpu: true });
  const { useDefaultBackend } = await load();
  await tf.setBackend('cpu');
  await useDefaultBackend();
  expect(tf.getBackend()).toBe('cpu');
  await tf.setBackend('privgrad');
  await useDefaultBackend();
  expect(tf.getBackend()).toBe('tensorflow');
});

it('has the bindings convert a tensor that was cast on cpu before they loaded', async () => {
  world.addon = false;
  installPeer(CPU);
  await tf.setBackend('cpu');
  const labels = tf.cast(tf.tensor1d([1, 2], 'int32'), 'float32');
  expect(labels.dataSync()).toBeInstanceOf(Int32Array);
  expect(await best()).toBe('tensorflow');
  expect(tf.reshape(labels, [2, 1]).dataSync()).toEqual(Float32Array.of(1, 2));
});
