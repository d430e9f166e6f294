// One process of the MPI benchmark: `mpi-worker.ts alone|ranks BATCH_SIZE`.
import { createInterface } from 'node:readline';
import { flatClip } from '@privgrad/clipping';
import { type Plugin, createTrainer } from '@privgrad/core';
import { mpi } from '@privgrad/mpi';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';
import { CASES } from './cases';
import type { Ready, Round } from './contender';

const ROWS = 8192;
/** Long, since the compiler threads of two cold ranks would take their cores from them. */
const WARM_UP_SECONDS = 4;

const [mode, batchSize] = [process.argv[2], Number(process.argv[3])];
const backend = await useBestBackend();
const { model: build, inputs, classes } = CASES.cnn;
const model = await build();
model.compile({ optimizer: tf.train.sgd(0.01), loss: 'sparseCategoricalCrossentropy' });
const sampler: Plugin =
  mode === 'alone' ? poisson({ batchSize }) : mpi({ batchSize, sharded: true });
const settings = { budget: { delta: 1e-6 }, noiseMultiplier: 1, steps: 1e6 };
const run = await createTrainer({ model, plugins: [sampler, flatClip()], ...settings }).start(
  inputs(ROWS),
  tf.cast(tf.randomUniformInt([ROWS, 1], 0, classes), 'float32'),
);
const { workers } = sampler;

/** Rank 0 alone hears the benchmark, so it tells the others at each step whether to go on. */
async function goOn(wish: boolean): Promise<boolean> {
  return workers ? (await workers.gather(Uint8Array.of(Number(wish))))[0][0] === 1 : wish;
}

async function round(seconds: number): Promise<Round> {
  const times: number[] = [];
  const end = performance.now() + 1000 * seconds;
  for (let last = performance.now(); await goOn(times.length < 2 || last < end);) {
    await run.step();
    const now = performance.now();
    times.push(now - last);
    last = now;
  }
  return { times, peakMb: process.resourceUsage().maxRSS / 1024 };
}

await round(WARM_UP_SECONDS);
if (workers?.rank) {
  while (await goOn(true)) await round(0);
} else {
  console.log(JSON.stringify({ label: backend } satisfies Ready));
  for await (const line of createInterface({ input: process.stdin })) {
    await goOn(true);
    console.log(JSON.stringify(await round(Number(line))));
  }
  await goOn(false);
}
