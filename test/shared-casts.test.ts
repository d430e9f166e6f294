import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { expect, it } from 'vitest';
import { linearTrainer } from '../packages/core/test/helpers';

it.each(['int32', 'bool'])(
  'reads data that was cast from %s before a switch to wasm',
  async (type) => {
    await tf.setBackend('cpu');
    const values = Array.from({ length: 128 }, (_, i) => Number(i % 3 === 0));
    const [plain, cast] = ['float32', type].map((from) =>
      tf.tensor2d(values, [64, 2], from).toFloat(),
    );
    await tf.setBackend('wasm');
    const weights = [];
    for (const x of [plain, cast]) {
      const { trainer, w } = linearTrainer(2, { noiseMultiplier: 0 });
      await trainer.fit(x);
      weights.push(w.arraySync());
    }
    expect(weights[0][0]).toBeLessThan(0);
    expect(weights[1]).toEqual(weights[0]);
  },
);
