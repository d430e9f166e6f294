// Drives five runs side by side, with checkpoints: `crash-worker.mjs FOLDER STEPS [ROUNDS]`.
// After ROUNDS steps of each it waits to be killed.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { adaSig, flatClip } from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { folderCheckpoints, openLedger } from '@privgrad/core/node';
import { createPanel, panelWindows, quantileHead, windowSampler } from '@privgrad/forecasting';
import { correlatedNoise } from '@privgrad/matrix-mf';
import { rgp } from '@privgrad/optimizers';
import { poisson, shuffle } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';

const [folder, steps, rounds = Infinity] = process.argv.slice(2);
await useBestBackend();

const { layers } = tf;
const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
const classifier = () => ({
  model: tf.sequential({
    layers: [
      layers.dense({ units: 8, activation: 'tanh', inputShape: [6], kernelInitializer }),
      layers.dropout({ rate: 0.1 }),
      layers.dense({ units: 3, activation: 'softmax', kernelInitializer }),
    ],
  }),
  loss: 'sparseCategoricalCrossentropy',
  data: [
    tf.randomNormal([256, 6], 0, 1, 'float32', 1),
    tf.randomUniformInt([256], 0, 3, 1).toFloat(),
  ],
});
const series = Array.from({ length: 12 }, (_, i) =>
  Array.from({ length: 40 }, (_, t) => 2 + Math.sin(i + t)),
);
const forecaster = () => ({
  model: tf.sequential({
    layers: [
      layers.flatten({ inputShape: [3, 1] }),
      layers.dense({ units: 2 * quantileHead.size, kernelInitializer }),
      layers.reshape({ targetShape: [2, quantileHead.size] }),
    ],
  }),
  loss: quantileHead.loss,
  data: [panelWindows(createPanel(series), { horizon: 2, contextLength: 3 })],
});

const batchSize = 8;
const METHODS = {
  'dp-sgd': [classifier, poisson({ batchSize }), flatClip()],
  adasig: [classifier, poisson({ batchSize }), adaSig()],
  rgp: [classifier, poisson({ batchSize }), flatClip(), rgp({ rank: 2, warmupSteps: 20 })],
  blt: [
    classifier,
    shuffle({ batchSize, once: true }),
    flatClip(),
    correlatedNoise({ strategy: 'blt', buffers: 2 }),
  ],
  forecasting: [forecaster, windowSampler({ unit: 'event', batchSize }), flatClip()],
};

const runs = [];
for (const [name, [task, ...plugins]] of Object.entries(METHODS)) {
  const { data, ...options } = task();
  const trainer = createTrainer({
    ...options,
    plugins,
    optimizer: tf.train.adam(0.01),
    ledger: openLedger(join(folder, `${name}-ledger`)),
    budget: { delta: 1e-5 },
    noiseMultiplier: 2,
    steps: Number(steps),
    seed: 1,
  });
  // A run that nobody kills writes no checkpoints until its end, which keeps the test short.
  const checkpointSteps = rounds === Infinity ? undefined : 3;
  const checkpoint = folderCheckpoints(join(folder, name));
  runs.push(await trainer.start(data[0], data[1], { checkpoint, checkpointSteps }));
  console.log('started');
}
console.log(`resumed ${Math.min(...runs.map((run) => run.done))}`);
for (let round = 0; runs.some((run) => run.status === 'running'); round++) {
  if (round >= rounds) await sleep(60_000);
  for (const run of runs) await run.step();
  console.log('stepped');
}
