import { flatClip } from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { fixedSize } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { useBestBackend } from '../src';
import { classifier, normal, oneHot } from './helpers';

const backend = await useBestBackend();
const [x, y] = [normal([20_000, 4]), oneHot(20_000, 3)];

const start = (batchSize, steps, options) =>
  createTrainer({
    model: classifier({ first: { units: 256 }, optimizer: 'adam' }),
    plugins: [fixedSize({ batchSize }), flatClip()],
    ...{ budget: { delta: 1e-6 }, noiseMultiplier: 1, steps, ...options },
  }).start(x, y);

async function peakOf(batchSize, options) {
  const run = await start(batchSize, 3, options);
  await run.step();
  const before = tf.memory().numBytes;
  const { peakBytes } = await tf.profile(async () => void (await run.step()));
  run.end();
  return peakBytes - before;
}

it('takes about as much memory for a batch of 16,384 as for one of 256', async () => {
  // Chunks hold at most 320 rows.
  expect(await peakOf(16_384)).toBeLessThan(1.3 * (await peakOf(256)));
});

it('keeps within a memory limit', async () => {
  const memoryLimit = 300_000;
  // The limit is on a chunk's tensors. The sums and the optimizer's work do not depend on it.
  const fixed = await peakOf(2, { chunkSize: 1 });
  expect((await peakOf(256)) - fixed).toBeGreaterThan(2 * memoryLimit);
  expect((await peakOf(256, { memoryLimit })) - fixed).toBeLessThan(memoryLimit);
});

it.runIf(backend === 'privgrad')(
  'holds the same bytes after step 10,000 as after step 2',
  async () => {
    const run = await start(2, 10_001);
    const bytes = [];
    while (run.done < 10_000 && (await run.step())) bytes.push(tf.memory().numBytes);
    run.end();
    expect(bytes[9999]).toBe(bytes[1]);
  },
);
