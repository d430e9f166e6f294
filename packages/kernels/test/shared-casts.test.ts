// Tensors that were cast on `cpu`, and share their data, are used on another backend.
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { convertSharedCasts } from '../src/index';
import { completeWasmBackend } from '../src/wasm/index';
import { isBuilt } from './native';

// With this flag the engine checks each kernel for leaks.
tf.env().set('IS_TEST', true);
completeWasmBackend();

describe.each(isBuilt ? ['wasm', 'privgrad'] : ['wasm'])('on %s', (backend) => {
  it('every tensor of a chain of casts keeps its values, in any order of use', async () => {
    const values = fc.array(fc.integer({ min: -99, max: 99 }), { minLength: 1, maxLength: 9 });
    const order = fc.shuffledSubarray([0, 1, 2, 3, 4, 5, 6]);
    await fc.assert(
      fc.asyncProperty(values, order, async (numbers, indices) => {
        await tf.setBackend('cpu');
        const { numTensors, numBytes, numDataBuffers } = tf.memory();
        const [whole, flags] = [tf.tensor1d(numbers, 'int32'), tf.tensor1d(numbers, 'bool')];
        const [floats, counts] = [tf.cast(whole, 'float32'), tf.cast(flags, 'int32')];
        const shares = tf.cast(counts, 'float32');
        const tensors = [whole, floats, tf.variable(floats), tf.reshape(floats, [-1, 1])];
        tensors.push(flags, counts, shares);
        await tf.setBackend(backend);
        for (const index of [...indices, ...indices]) {
          const twice = tf.tidy(() => [...tf.concat([tensors[index], tensors[index]]).dataSync()]);
          const expected = index < 4 ? numbers : numbers.map((each) => Number(each !== 0));
          expect(twice).toEqual([...expected, ...expected]);
        }
        tf.dispose(tensors);
        expect(tf.memory()).toMatchObject({ numTensors, numBytes, numDataBuffers });
      }),
    );
  });

  it('a cast tensor has a gradient, and outlives the scope of its first use', async () => {
    await tf.setBackend('cpu');
    const x = tf.cast(tf.tensor1d([1, 2], 'int32'), 'float32');
    await tf.setBackend(backend);
    expect(
      tf.tidy(() =>
        tf
          .grad((v) => tf.square(v))(x)
          .arraySync(),
      ),
    ).toEqual([2, 4]);
    expect(tf.concat([x, x]).arraySync()).toEqual([1, 2, 1, 2]);
  });
});

it('wraps each kernel once, and none of cpu', () => {
  const kernels = () => ['cpu', 'wasm'].map((backend) => tf.getKernel('Cast', backend));
  const before = kernels();
  convertSharedCasts('wasm');
  expect(kernels()).toEqual(before);
});
