import { flatClip } from '@privgrad/clipping';
import { type Logs, createTrainer, indexedDbCheckpoints } from '@privgrad/core';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { setWasmPaths } from '@tensorflow/tfjs-backend-wasm';
import simd from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm-simd.wasm?url';
import threaded from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm-threaded-simd.wasm?url';
import plain from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm.wasm?url';
import { type PrivacyReport, useBestBackend } from 'privgrad';
import type { Settings } from './planner';

setWasmPaths({
  'tfjs-backend-wasm.wasm': plain,
  'tfjs-backend-wasm-simd.wasm': simd,
  'tfjs-backend-wasm-threaded-simd.wasm': threaded,
});
const backend = await useBestBackend();

const MOST_PEOPLE = 200_000;
const SIDE = 40;

/** The same people at every visit, since a run can only be resumed on the same data. */
function madeUpPeople(count: number, seed: number): { points: number[][]; labels: number[] } {
  const points = tf.tidy(() =>
    tf.randomUniform<tf.Rank.R2>([count, 2], -1, 1, 'float32', seed).arraySync(),
  );
  return { points, labels: points.map(([x, y]) => Number(Math.hypot(x, y) < 0.8)) };
}

/** What is shown during a run. All of it comes from released weights and public points. */
interface Progress {
  readonly backend: string;
  readonly step: number;
  readonly steps: number;
  readonly epsilon: number;
  readonly accuracy: number;
  readonly grid: ArrayLike<number>;
  readonly held: ReturnType<typeof madeUpPeople>;
}

// Built once, since a checkpoint holds the names of variables, and those count up within a page.
const model = tf.sequential({
  layers: [
    tf.layers.dense({ name: 'hidden', units: 32, activation: 'relu', inputShape: [2] }),
    tf.layers.dense({ name: 'output', units: 1, activation: 'sigmoid' }),
  ],
});
const untrained = model.getWeights().map((weight) => weight.clone());

const held = madeUpPeople(500, 2);
const cells = Array.from({ length: SIDE ** 2 }, (_, i) =>
  [i % SIDE, Math.floor(i / SIDE)].map((index) => (2 * index + 1) / SIDE - 1),
);

function predict(points: number[][]): Float32Array {
  return tf.tidy(() => (model.predict(tf.tensor(points)) as tf.Tensor).dataSync<'float32'>());
}

/** Trains from the start, or goes on with an unfinished run that had these settings. */
export async function train(
  settings: Settings,
  signal: AbortSignal,
  show: (progress: Progress) => void,
): Promise<PrivacyReport> {
  const { examples, epsilon, delta, batchSize, epochs } = settings;
  if (examples > MOST_PEOPLE) throw new RangeError('This page trains on at most 200,000 people.');
  const { points, labels } = madeUpPeople(examples, 1);
  const [x, y] = [tf.tensor(points), tf.tensor(labels)];
  const optimizer = tf.train.adam(0.05);
  model.setWeights(untrained);
  model.compile({ optimizer, loss: 'binaryCrossentropy' });
  const checkpoint = indexedDbCheckpoints(JSON.stringify([backend, settings]));
  try {
    // Each trainer starts a ledger of its own. With real people, pass every run the same `ledger`.
    // The form gives the number of examples, so the rate is a setting and tells nothing of the data.
    const plugins = [
      poisson({ batchSize, samplingRate: batchSize / examples }),
      flatClip({ clipNorm: 1 }),
    ];
    const trainer = createTrainer({ model, plugins, budget: { epsilon, delta }, epochs });
    const report = await trainer.fit(x, y, {
      checkpoint,
      checkpointSteps: 10,
      signal,
      callbacks: {
        onBatchEnd(_step: number, logs: Logs) {
          const { step, steps } = logs;
          if (step % Math.ceil(steps / 40) !== 0 && step !== steps) return;
          const right = predict(held.points).filter((p, i) => Math.round(p) === held.labels[i]);
          const accuracy = right.length / held.labels.length;
          const grid = predict(cells);
          show({ backend, step, steps, epsilon: logs.epsilon, accuracy, grid, held });
        },
      },
    });
    // The checkpoint holds the key to the noise.
    if (report.status === 'completed') await checkpoint.forgetSecret();
    return report;
  } finally {
    tf.dispose([x, y]);
    optimizer.dispose();
  }
}
