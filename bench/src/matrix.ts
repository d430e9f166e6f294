import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { flatClip } from '@privgrad/clipping';
import { createTrainer, type Plugin, type Run } from '@privgrad/core';
import { correlatedNoise, optimalBltStrategy, optimalStrategy } from '@privgrad/matrix-mf';
import { shuffle } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';
import { CASES } from './cases';
import type { Row } from './row';

const BATCH_SIZE = 256;
const ROUNDS = 12;
const STEPS_PER_ROUND = 20;

interface Timed {
  readonly ms: number;
  readonly loss: number;
}

function peerResults(python: string | undefined): Record<string, Timed> {
  if (!python) return {};
  const script = fileURLToPath(new URL('../peers/matrix.py', import.meta.url));
  const output = execFileSync(python, [script], { stdio: ['ignore', 'pipe', 'inherit'] });
  return JSON.parse(output.toString().trim().split('\n').at(-1)!);
}

/** One cold call, as a user meets it. The losses show whether both did the same job. */
function optimizerRow(name: string, optimize: () => { loss: number }, peer?: Timed): Row {
  const start = performance.now();
  const { loss } = optimize();
  const privateMs = performance.now() - start;
  const theirs = peer ? `; jax_privacy ${peer.loss.toPrecision(7)}, timed with compilation` : '';
  const note = `loss ${loss.toPrecision(7)}${theirs}`;
  return { name, privateMs, plainMs: null, peerMs: peer?.ms ?? null, note };
}

/** Private steps of the `mlp` case with and without a BLT, in alternating rounds. */
async function stepRow(): Promise<Row> {
  const backend = await useBestBackend();
  const { model: build, inputs, classes } = CASES.mlp;
  const x = inputs(32 * BATCH_SIZE);
  const y = tf.cast(tf.randomUniformInt([32 * BATCH_SIZE, 1], 0, classes), 'float32');
  async function start(...noise: Plugin[]): Promise<Run> {
    const model = await build();
    model.compile({ optimizer: tf.train.sgd(0.01), loss: 'sparseCategoricalCrossentropy' });
    const plugins = [shuffle({ batchSize: BATCH_SIZE, once: true }), flatClip(), ...noise];
    const settings = { budget: { delta: 1e-6 }, noiseMultiplier: 1, steps: 1000 };
    return createTrainer({ model, plugins, ...settings }).start(x, y);
  }
  const runs = [await start(correlatedNoise({ strategy: 'blt', buffers: 4 })), await start()];
  const times = runs.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, run] of runs.entries()) {
      for (let step = 0; step < STEPS_PER_ROUND; step++) {
        const begun = performance.now();
        await run.step();
        // The first step would also pay for the other run's last kernels.
        if (round > 1 && step > 0) times[i].push(performance.now() - begun);
      }
    }
  }
  runs.forEach((run) => run.end());
  tf.dispose([x, y]);
  const [privateMs, plainMs] = times.map((all) => all.toSorted((a, b) => a - b)[all.length >> 1]);
  const note = `${backend}; "plain" is the same private step with independent noise`;
  return { name: 'mlp-blt-step', privateMs, plainMs, peerMs: null, note };
}

/** Times the strategy optimisers beside jax_privacy's, and the cost of streaming a BLT. */
export async function matrixBench(python: string | undefined): Promise<Row[]> {
  const peer = peerResults(python);
  return [
    optimizerRow('dense-512', () => optimalStrategy({ steps: 512 }), peer.dense),
    optimizerRow('blt-100000', () => optimalBltStrategy({ steps: 100_000 }), peer.blt),
    await stepRow(),
  ];
}
