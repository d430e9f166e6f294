import { flatClip } from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { ballsInBinsAccounting } from '@privgrad/matrix-mf';
import { noiseOnPlateau } from '@privgrad/optimizers';
import { ballsInBins } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';

it('refuses to put one bound on a whole run behind a step-by-step filter', async () => {
  const start = async () =>
    createTrainer({
      model: tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [1] })] }),
      loss: 'meanSquaredError',
      optimizer: tf.train.sgd(0),
      budget: { epsilon: 2, delta: 1e-5 },
      epochs: 2,
      plugins: [
        ballsInBins({ batchSize: 8 }),
        flatClip(),
        ballsInBinsAccounting(),
        noiseOnPlateau({ scoreOnPublicData: () => 0 }),
      ],
    }).start(tf.ones([16, 1]), tf.ones([16, 1]));
  await expect(start()).rejects.toThrow(/ballsInBinsAccounting cannot be .* noiseOnPlateau/);
});
