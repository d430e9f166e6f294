import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { afterAll } from 'vitest';

/** Gives new paths in a folder that is removed after the tests. */
export function scratchPaths() {
  const folder = mkdtempSync(join(tmpdir(), 'privgrad-disk-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  let count = 0;
  return () => join(folder, String(count++));
}

export const FORMAT = {
  inputs: [{ shape: [2], dtype: 'float32' }],
  targets: [{ shape: [1], dtype: 'float32' }],
};

/** Row i is [i / 64, 1] with target −i / 64. */
export function* numbered(from, to) {
  for (let row = from; row < to; row++) yield { inputs: [[row / 64, 1]], targets: [[-row / 64]] };
}

export function line() {
  const dense = tf.layers.dense({
    name: 'line',
    units: 1,
    inputShape: [2],
    kernelInitializer: 'ones',
  });
  const model = tf.sequential({ layers: [dense] });
  model.compile({ optimizer: tf.train.sgd(0.1), loss: 'meanSquaredError' });
  return model;
}

export const weightsOf = (model) => model.getWeights().flatMap((w) => [...w.dataSync()]);

export function edit(path, change) {
  const bytes = readFileSync(path);
  writeFileSync(path, change(bytes) ?? bytes);
}
