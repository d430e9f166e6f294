import * as tf from '@tensorflow/tfjs';
import { expect, it, onTestFinished } from 'vitest';
import { checkBackend, createLedger } from '../src';
import { linearTrainer } from './helpers';

it('refuses a backend that rounds products coarsely, before any budget is reserved', async () => {
  for (const kernel of tf.getKernelsForBackend('cpu')) {
    const coarse = (call) => {
      const result = kernel.kernelFunc(call);
      const { values } = call.backend.data.get(result.dataId);
      values.set(values.map((value) => Math.round(value * 1024) / 1024));
      return result;
    };
    const kernelFunc = kernel.kernelName === tf.BatchMatMul ? coarse : kernel.kernelFunc;
    tf.registerKernel({ ...kernel, backendName: 'coarse', kernelFunc });
  }
  tf.registerBackend('coarse', () => new tf.MathBackendCPU());
  await tf.setBackend('coarse');
  const ledger = createLedger();
  await expect(linearTrainer(1, { ledger }).trainer.fit(tf.ones([8, 1]))).rejects.toThrow(
    /backend coarse cannot train privately here: it does not compute in float32/,
  );
  expect(ledger.entries()).toEqual([]);
});

it('checks again a backend that passed before one of its kernels was replaced', async () => {
  await tf.setBackend('cpu');
  await checkBackend();
  const stock = tf.getKernel(tf.BatchMatMul, 'cpu');
  onTestFinished(() => tf.registerKernel(stock));
  tf.registerKernel({ ...stock, kernelFunc: tf.getKernel(tf.BatchMatMul, 'coarse').kernelFunc });
  await expect(checkBackend()).rejects.toThrow(/does not compute in float32/);
});
