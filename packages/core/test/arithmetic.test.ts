import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { createLedger } from '../src';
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
