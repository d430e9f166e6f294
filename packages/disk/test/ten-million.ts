// Measures peak memory on made-up rows: `ten-million.ts rows|batches`. It needs about 1.6 GB of disk.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import * as privgrad from 'privgrad';

const [ROWS, WIDTH, BLOCK, batchSize] = [1e7, 32, 1e4, 4000];
const [steps, budget] = [ROWS / batchSize, { epsilon: 1, delta: 1e-8 }];
const format = {
  inputs: [{ shape: [WIDTH], dtype: 'float32' }],
  targets: [{ shape: [1], dtype: 'float32' }],
};

function* blocks(rows) {
  const [x, y] = [new Float32Array(BLOCK * WIDTH), new Float32Array(BLOCK)];
  for (let done = 0; done < rows; done += BLOCK) {
    for (let i = 0; i < x.length; i++) x[i] = 2 * Math.random() - 1;
    for (let i = 0; i < BLOCK; i++) y[i] = Number(x[i * WIDTH] + x[i * WIDTH + 1] > 0);
    yield { inputs: [x], targets: [y] };
  }
}

const STORES = {
  async rows(path) {
    await privgrad.writeRows(path, format, blocks(ROWS));
    return { data: privgrad.openRows(path), sampling: { batchSize } };
  },
  async batches(path) {
    privgrad.planBatches(path, {
      ...format,
      shardSizes: [ROWS / 2, ROWS / 2],
      batchSize,
      steps,
      budget,
    });
    for (const shard of [0, 1]) await privgrad.sampleShard(path, shard, blocks(ROWS / 2));
    const { data, sampler } = privgrad.openBatches(path);
    return { data, sampling: { plugins: [sampler], chunkSize: 2500 } };
  },
};

const seconds = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
const folder = mkdtempSync(join(tmpdir(), 'privgrad-large-'));
try {
  const started = seconds();
  const { data, sampling } = await STORES[process.argv[2]](join(folder, 'data'));
  const stored = seconds();
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ units: 16, activation: 'relu', inputShape: [WIDTH] }),
      tf.layers.dense({ units: 1, activation: 'sigmoid' }),
    ],
  });
  model.compile({ optimizer: tf.train.sgd(0.5), loss: 'binaryCrossentropy' });
  const { epsilon } = await privgrad.fitPrivate(model, data, undefined, {
    ...budget,
    steps,
    ...sampling,
  });
  const [{ inputs, targets }] = blocks(BLOCK);
  const guesses = model
    .predict(tf.tensor(inputs[0], [BLOCK, WIDTH]), { batchSize: BLOCK })
    .dataSync();
  console.log({
    epsilon,
    accuracy: targets[0].filter((target, i) => target === Math.round(guesses[i])).length / BLOCK,
    storeSeconds: stored - started,
    trainSeconds: seconds() - stored,
    peakMegabytes: (process.resourceUsage().maxRSS * 1024) / 1e6,
  });
} finally {
  rmSync(folder, { recursive: true });
}
