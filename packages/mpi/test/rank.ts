// One rank of a test job: `rank.ts SCENARIO FOLDER`. It writes what it saw to FOLDER/RANK.json.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createTrainer } from '@privgrad/core';
import { folderCheckpoints } from '@privgrad/core/node';
import * as tf from '@tensorflow/tfjs';
import koffi from 'koffi';
import { mpi, mpiWorld } from '../src';
import { collectives } from '../src/world';
import { BATCH, ROWS, clip, modelOf, settings, source, weightsOf } from './pipeline';

const [scenario, folder] = process.argv.slice(2);
const brk = process.platform === 'linux' && koffi.load('libc.so.6').symbol('brk', 'uint8_t');
const codeOfBrk = () => brk && String(koffi.decode(brk, 'uint8_t', 8));
const unpatched = codeOfBrk();
const { rank, count } = mpiWorld();
tf.enableProdMode();

async function train({
  sharded = false,
  range = [0, ROWS],
  units = 5,
  scale = 1,
  fit = {},
  others = [],
  ...rest
}) {
  const batches = [];
  // The ranks start from different weights, as they do unless the user seeds them.
  const model = modelOf(rank + 1, units);
  const initial = weightsOf(model);
  const plugins = [mpi({ batchSize: BATCH, sharded }), clip(scale), ...others];
  const data = source(...range, (rows) => batches.at(-1)?.push(...rows));
  const callbacks = [{ onBatchBegin: () => batches.push([]) }, fit.callbacks ?? {}];
  const trainer = createTrainer({ model, plugins, noiseMultiplier: 0, ...settings(), ...rest });
  try {
    const { epsilon, samplingRate, statement } = await trainer.fit(data, undefined, {
      ...fit,
      callbacks,
    });
    return { initial, weights: weightsOf(model), batches, epsilon, samplingRate, statement };
  } finally {
    model.dispose();
  }
}

/** Adaptive noise that one rank alone decides to lower, as after a score of its own. */
const cutsNoiseOn = (cutter) => ({
  name: 'cuts',
  slots: ['noiseSchedule'],
  setup() {
    let factor = 1;
    return {
      noiseSchedule: { adaptive: true, factor: () => factor },
      postprocess: { afterEpoch: () => void (factor *= rank === cutter ? 0.6 : 1) },
    };
  },
});

const refusal = (options) =>
  train(options).then(
    () => 'trained',
    (error) => error.message,
  );

const resumable = (name, callbacks = {}) =>
  train({
    noiseMultiplier: 1.5,
    seed: 7,
    fit: { checkpoint: folderCheckpoints(join(folder, name)), checkpointSteps: 5, callbacks },
  });

const SCENARIOS = {
  collectives: async () => ({
    gathered: collectives()
      .gather(new Uint8Array(2 * rank).fill(rank))
      .map((bytes) => [...bytes]),
    // In float32, 1e8 + 1 − 1e8 is 0.
    sums: [
      ...collectives().sum([Float32Array.of([1e8, 1, -1e8][rank]), Float32Array.of(rank, 2, 3)]),
    ],
    patched: codeOfBrk() !== unpatched,
    few: [...collectives().sum([Float32Array.of(1)])],
  }),
  train: async () => ({
    shared: await train({ seed: 1 }),
    sharded: await train({ seed: 2, sharded: true, range: rank === 0 ? [0, 6] : [6, ROWS] }),
    unseeded: await train({ noiseMultiplier: 1.5, steps: 3 }),
    noise: await train({
      noiseMultiplier: 1.5,
      seed: 3,
      scale: 0,
      units: 500,
      steps: 4,
      optimizer: tf.train.sgd(1),
    }),
    rankNoise: await train({
      noiseMultiplier: 4,
      budget: { epsilon: 1, delta: 1e-5 },
      steps: 200,
      others: [cutsNoiseOn(0)],
    }),
    otherRows: await refusal({ range: [rank, ROWS] }),
    otherNoise: await refusal({ noiseMultiplier: 1 + rank }),
  }),
  leave: async () => (rank === 1 ? process.exit(0) : collectives().sum([Float32Array.of(1)])),
  crash: () =>
    resumable('run', {
      onBatchEnd: (step) => rank === 1 && step === 17 && process.kill(process.pid, 'SIGKILL'),
    }),
  resume: async () => ({ resumed: await resumable('run'), whole: await resumable('whole') }),
};

writeFileSync(
  join(folder, `${rank}.json`),
  JSON.stringify({ count, ...(await SCENARIOS[scenario]()) }),
);
