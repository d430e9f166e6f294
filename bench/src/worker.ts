// One of our contenders: `worker.ts CASE private|plain [BATCH_SIZE ROWS]`.
import { createInterface } from 'node:readline';
import { flatClip } from '@privgrad/clipping';
import { createRandom, createTrainer } from '@privgrad/core';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';
import { CASES, DEEP_CASES } from './cases';
import type { Ready, Round } from './contender';

const BATCHES_OF_DATA = 32;
/** Until then, the JavaScript compiler takes part of a core from the kernels. */
const WARM_UP_SECONDS = 10;

const [name, mode, ...sizes] = process.argv.slice(2);
const backend = await useBestBackend();
const {
  model: build,
  inputs,
  classes,
  batchSize: usual = 256,
  plugins: extra,
} = { ...CASES, ...DEEP_CASES }[name];
const [batchSize = usual, rows = BATCHES_OF_DATA * batchSize] = sizes.map(Number);
const xs = [inputs(rows)].flat();
const y = tf.cast(tf.randomUniformInt([rows, 1], 0, classes), 'float32');
const dataBytes = tf.memory().numBytes;
const model = await build();
model.compile({ optimizer: tf.train.sgd(0.01), loss: 'sparseCategoricalCrossentropy' });

async function privateStep(): Promise<() => Promise<unknown>> {
  const given = extra?.() ?? [];
  const clips = given.some(({ slots }) => slots?.includes('clip'));
  const plugins = [poisson({ batchSize }), ...(clips ? [] : [flatClip()]), ...given];
  const settings = { budget: { delta: 1e-6 }, noiseMultiplier: 1, steps: 1e6 };
  const run = await createTrainer({ model, plugins, ...settings }).start(xs, y);
  return () => run.step();
}

function plainStep(): () => Promise<unknown> {
  const random = createRandom();
  return async () => {
    const indices = Int32Array.from({ length: batchSize }, () => random.integer(rows));
    const [target, ...batch] = tf.tidy(() => [y, ...xs].map((table) => tf.gather(table, indices)));
    await model.trainOnBatch(batch, target);
    tf.dispose([target, batch]);
  };
}

const step = mode === 'private' ? await privateStep() : plainStep();

async function round(seconds: number): Promise<Round> {
  const times: number[] = [];
  // A step's last kernels may finish during the next, so every timed step follows another.
  await step();
  for (
    const end = performance.now() + 1000 * seconds;
    times.length < 2 || performance.now() < end;
  ) {
    const start = performance.now();
    await step();
    times.push(performance.now() - start);
  }
  await tf.time(() => {});
  return { times, peakMb: process.resourceUsage().maxRSS / 1024 };
}

const { peakBytes } = await tf.profile(async () => void (await step()));
await round(WARM_UP_SECONDS);
const ready: Ready = { label: backend, tensorMb: (peakBytes - dataBytes) / 2 ** 20 };
console.log(JSON.stringify(ready));
for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await round(Number(line))));
}
