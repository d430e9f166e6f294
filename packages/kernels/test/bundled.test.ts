// In a bundle, the files of TensorFlow.js are not there to tell its functions from a user's.
import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';
import { describeNative } from './native';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  const readFileSync = (file, ...rest) =>
    fs.readFileSync(String(file).includes('@tensorflow') ? 'missing' : file, ...rest);
  return { ...fs, readFileSync };
});

describeNative('without the files of TensorFlow.js', () => {
  it('the native kernels and the shortcuts are still used', async () => {
    const native = vi.spyOn(tf.backend(), 'operate');
    const { kernelNames } = await tf.profile(() => tf.grad(tf.tanh)(tf.ones([2])));
    expect(kernelNames).toContain('PrivgradTanhGrad');
    native.mockClear();
    tf.relu([1]);
    expect(native).toHaveBeenCalledOnce();
  });

  it("a kernel that is replaced later counts as a user's", () => {
    tf.unregisterKernel('Relu', 'cpu');
    tf.registerKernel({ kernelName: 'Relu', backendName: 'cpu', kernelFunc: () => tf.scalar(7) });
    expect(tf.relu([1]).arraySync()).toBe(7);
  });
});
