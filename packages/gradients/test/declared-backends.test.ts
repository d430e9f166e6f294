import { capabilities, ghostSquaredNorms } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { blocks, checkModel, checkRule, multiHeadAttention, repeatableLosses } from '../src';
import { reshape } from '../src/ops/reshape';
import { shareValues } from '../src/tfjs/kernels';
import {
  BACKENDS,
  chunkOf,
  expectMatches,
  linear,
  norm,
  ownGradients,
  random,
  randomChunk,
  setUp,
  stack,
} from './helpers';

const L = tf.layers;
const hasNative = BACKENDS.includes('privgrad');

/** Gives the current backend another declaration until the test ends. */
function declare(declaration) {
  const backend = tf.backend();
  const own = backend.privgradDeclaration;
  backend.privgradDeclaration = declaration;
  onTestFinished(() => void (backend.privgradDeclaration = own));
}

it('clips to the bound with a ghost kernel that is as coarse as it declares', async () => {
  await tf.setBackend('cpu');
  const kernelName = 'PrivgradGhostSquaredNorms';
  const model = linear([[9, 9]], ([x], [kernel]) => blocks.dense(x, kernel));
  const chunk = chunkOf([random([1, 2, 9])], [random([1, 2, 9])]);
  const { weigh } = setUp(model, chunk, { engine: 'ghost' });
  const kernelFunc = ({ inputs }) => tf.mul(ghostSquaredNorms.twin(inputs), 0.99);
  tf.registerKernel({ kernelName, backendName: 'cpu', kernelFunc });
  onTestFinished(() => tf.unregisterKernel(kernelName, 'cpu'));
  const clippedNorm = (declaration) => {
    tf.backend().privgradDeclaration = declaration;
    return norm(weigh(chunk, [(size) => 1 / size]).sum);
  };
  const declaring = (count) => ({
    operations: [kernelName],
    rounding: { [kernelName]: () => count },
  });
  declare(undefined);
  expect(clippedNorm(undefined)).toBeCloseTo(1, 5);
  expect(clippedNorm(declaring(0.011 * 2 ** 24))).toBeCloseTo(1, 5);
  // The control: with an untrue declaration, the same kernel does break the bound.
  expect(clippedNorm(declaring(130))).toBeGreaterThan(1.004);
});

it('prepares the backend before any check of a model', async () => {
  await tf.setBackend('cpu');
  const model = stack([3], L.dense({ units: 2 }));
  const { context } = setUp(model, randomChunk(model));
  for (const check of [
    () => checkModel(model),
    () => checkRule(() => L.dense({ units: 2 }), { shape: [3] }),
    () => setUp(model, randomChunk(model)),
    () => repeatableLosses(context),
  ]) {
    const prepare = vi.fn();
    declare({ prepare });
    check();
    expect(prepare).toHaveBeenCalled();
  }
});

it.skipIf(!hasNative).each([
  ['nothing', []],
  ['forward kernels alone', ['Lstm', 'LayerNorm', 'Attention', 'Gelu']],
])('gives the true gradients on a backend that declares %s', async (_, names) => {
  await tf.setBackend('privgrad');
  declare({ operations: names.map((name) => `Privgrad${name}`) });
  const model = stack(
    [4, 3],
    L.lstm({ units: 4, returnSequences: true, recurrentInitializer: 'zeros' }),
    L.layerNormalization(),
    multiHeadAttention({ numHeads: 2, keyDim: 2 }),
    L.dense({ units: 2, activation: 'gelu' }),
  );
  const chunk = randomChunk(model);
  const { objective, weigh, warnings } = setUp(model, chunk);
  expectMatches(weigh, chunk, ownGradients(objective, chunk));
  expect(warnings).toEqual([]);
});

describe.each(hasNative ? ['privgrad', 'cpu'] : ['cpu'])('shared values on %s', (backend) => {
  const counts = () => [tf.memory().numTensors, tf.backend().numDataIds()];

  it('outlive either tensor, and are freed with the last', async () => {
    await tf.setBackend(backend);
    const before = counts();
    const shared = tf.tidy(() => {
      const x = tf.neg(tf.range(1, 5));
      shareValues(x, [4, 1]).dispose();
      shareValues(x, [1, 4]);
      return shareValues(x, [2, 2]);
    });
    expect(tf.square(shared).dataSync()).toEqual(Float32Array.of(1, 4, 9, 16));
    expect(shared.shape).toEqual([2, 2]);
    shared.dispose();
    // What is left is the square.
    expect(counts()).toEqual([before[0] + 1, before[1] + 1]);
  });

  it('stand in for a reshape only where that is declared and no tape records', async () => {
    await tf.setBackend(backend);
    const x = tf.range(1, 5);
    const { kernelNames } = await tf.profile(() => reshape(x, [2, -1]));
    expect(kernelNames).toEqual(capabilities().sharedReshape ? [] : ['Reshape']);
    const gradient = tf.grad((t) => tf.sum(tf.square(reshape(t, [2, -1]))))(x);
    expect(gradient.arraySync()).toEqual([2, 4, 6, 8]);
    expect(() => reshape(x, [3])).toThrow(/must match the product of shape/);
  });
});
