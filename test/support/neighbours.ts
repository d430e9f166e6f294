// Everything published is made from public settings and released values. This harness runs one
// publishing path on neighbouring inputs, gives the second the released values of the first, and
// compares every byte. The test file mocks the two sources of released values with those below.
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { expect, vi } from 'vitest';

/** The released values so far, by what they are. */
let tape = new Map();
let replays = 0;

function once(key, release) {
  if (tape.has(key)) replays++;
  else tape.set(key, release());
  return tape.get(key);
}

/** The noise stage, giving for each step and tensor whatever it gave the first time. */
export const heldNoise = (noise) => ({
  ...noise,
  perturb: (parts, scale, step, random) =>
    parts.map((part, i) => {
      const release = () => noise.perturb([part], scale, step, random)[0].dataSync().slice();
      return tf.tensor(once(`step ${step.index}, part ${i}`, release).slice(), part.sum.shape);
    }),
});

/** The same for the histograms of a schema's estimate. */
export const heldCounter =
  (createCounter) =>
  (...terms) => {
    const counter = createCounter(...terms);
    let calls = 0;
    return (...request) => once(`histogram ${calls++}`, () => counter(...request));
  };

/** Every name and byte under a folder. */
export function filesIn(folder) {
  const names = readdirSync(folder, { recursive: true }).sort();
  const contentsOf = (path) =>
    statSync(path).isFile() ? readFileSync(path, 'latin1') : 'a folder';
  return Object.fromEntries(names.map((name) => [name, contentsOf(join(folder, name))]));
}

/**
 * Calls `publish(input, out, scratch)` for each input. What it writes under `out`, and what it
 * resolves with, is published; `scratch` is for inputs and secrets. Both paths are the same each time.
 */
export async function expectSameBytes(inputs, publish) {
  const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
  const [out, scratch] = [join(root, 'out'), join(root, 'scratch')];
  tape = new Map();
  // A report has the day, which must not change halfway.
  vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2030, 0, 1), shouldAdvanceTime: true });
  try {
    const results = [];
    for (const input of inputs) {
      for (const folder of [out, scratch]) {
        rmSync(folder, { recursive: true, force: true });
        mkdirSync(folder);
      }
      replays = 0;
      const said = await publish(input, out, scratch);
      results.push({ said: JSON.stringify(said), files: filesIn(out) });
      // Without a release to hold fixed, and something published, the comparison would be empty.
      if (results.length > 1) expect(replays).toBeGreaterThan(0);
    }
    expect(Object.keys(results[0].files).length).toBeGreaterThan(0);
    for (const result of results.slice(1)) expect(result).toEqual(results[0]);
    return results[0];
  } finally {
    vi.useRealTimers();
    rmSync(root, { recursive: true });
  }
}
