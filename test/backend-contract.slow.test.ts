import { capabilities, ghostRoundings } from '@privgrad/core/ops';
import { checkBackendContract } from '@privgrad/core/testing';
import { registerNativeBackend } from '@privgrad/kernels';
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { describe, expect, it, onTestFinished } from 'vitest';

const native = registerNativeBackend();
if (!native.ok) console.warn(`Skipping the backend privgrad: ${native.reason}`);

async function use(backend) {
  expect(await tf.setBackend(backend)).toBe(true);
}

/** Changes the current backend's declaration until the test ends. */
function redeclare(change) {
  const backend = tf.backend();
  const own = backend.privgradDeclaration;
  backend.privgradDeclaration = { ...own, ...change(own) };
  onTestFinished(() => void (backend.privgradDeclaration = own));
}

it.each([...(native.ok ? ['privgrad'] : []), 'cpu', 'wasm'])(
  'the backend %s keeps its contract',
  async (backend) => {
    await use(backend);
    const before = tf.memory().numTensors;
    await checkBackendContract();
    expect(tf.memory().numTensors).toBe(before);
  },
);

it('wasm is right not to declare broadcastsPrelu', async () => {
  await use('wasm');
  expect(capabilities().broadcastsPrelu).toBe(false);
  redeclare(() => ({ capabilities: { broadcastsPrelu: true } }));
  await expect(checkBackendContract({ operations: [] })).rejects.toThrow(/broadcastsPrelu/);
});

describe.skipIf(!native.ok)('the native backend', () => {
  it('declares every fused operation, and the ghost bound of its blocks', async () => {
    await use('privgrad');
    expect(tf.backend().privgradDeclaration.operations).toHaveLength(18);
    expect([ghostRoundings(8, 4096, 4096), ghostRoundings(2, 3, 4)]).toEqual([130, 10]);
  });

  it.each([
    ['PrivgradGhostSquaredNorms', () => 120],
    ['PrivgradProducts', 32],
    ['PrivgradProductSquaredNorms', 32],
  ])('would be caught understating the rounding of %s', async (name, understated) => {
    await use('privgrad');
    redeclare((own) => ({ rounding: { ...own.rounding, [name]: understated } }));
    await expect(checkBackendContract({ operations: [name] })).rejects.toThrow(
      `The rounding of ${name}`,
    );
  });
});
