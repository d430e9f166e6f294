// Hands the browser tests what a page can import.
import { indexedDbCheckpoints } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { setWasmPaths } from '@tensorflow/tfjs-backend-wasm';
import simd from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm-simd.wasm';
import * as privgrad from 'privgrad';

function serveWasm(url = simd) {
  const names = ['', '-simd', '-threaded-simd'].map((kind) => `tfjs-backend-wasm${kind}.wasm`);
  setWasmPaths(Object.fromEntries(names.map((name) => [name, url])));
}

/** A seeded run. With `hangAt` it never returns from that step, as if the tab had crashed. */
async function train({ checkpoint, hangAt, shift = 0, steps = 12 } = {}) {
  await tf.ready();
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ units: 8, activation: 'tanh', inputShape: [2], kernelInitializer }),
      tf.layers.dense({ units: 1, kernelInitializer }),
    ],
  });
  model.compile({ optimizer: tf.train.momentum(0.1, 0.5), loss: 'meanSquaredError' });
  const rows = Array.from({ length: 256 }, (_, i) => [Math.sin(i) + shift, Math.cos(i * i)]);
  const [x, y] = [tf.tensor(rows), tf.tensor(rows.map(([a, b]) => a - b))];
  const taken = [];
  const onBatchEnd = async (step) => {
    taken.push(step);
    if (step === hangAt) await new Promise(() => (globalThis.hung = true));
  };
  const { epsilon } = await privgrad.fitPrivate(model, x, y, {
    ...{ epsilon: 2, delta: 1e-5, steps, batchSize: 32, seed: 1, callbacks: { onBatchEnd } },
    ...(checkpoint && { checkpoint, checkpointSteps: 4 }),
  });
  const weights = model.getWeights().flatMap((weight) => [...weight.dataSync()]);
  return { epsilon, weights, taken, backend: tf.getBackend() };
}

globalThis.kit = { tf, privgrad, indexedDbCheckpoints, serveWasm, train };
