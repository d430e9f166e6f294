import * as tf from '@tensorflow/tfjs';
import type { Noise } from '../contracts/release';
import { holderOf } from '../plan/check-plugins';
import { checkIndependentGaussian } from './gaussian-checks';
import { type Harness, type SuiteResult, demand, instrumented, train } from './harness';
import { type Recording, createRecorder } from './recorder';
import { dot, mean } from './statistics';

/** Tests allow this many standard errors. */
const LIMIT = 5;
/** A sum of this many deviations in every coordinate stands far out of the noise. */
const OFFSET = 30;

/** The noise of one run, in units of its deviation: by step, then by tensor. */
async function noiseOf(harness: Harness, seed: number): Promise<[number[][][], boolean]> {
  const steps: number[][][] = [];
  let independent = false;
  const plugins = instrumented(harness.plugins, ({ noise }) => {
    if (!noise) return undefined;
    independent = noise.law.kind === 'independent-gaussian';
    const perturb: Noise['perturb'] = (parts, scale, step, random) => {
      const noisy = noise.perturb(parts, scale, step, random);
      const added = parts.map(({ sum, deviation }, i) =>
        Array.from(tf.div(tf.sub(tf.div(noisy[i], scale), sum), deviation).dataSync()),
      );
      steps.push(added);
      return noisy;
    };
    return { noise: { law: noise.law, perturb } };
  });
  await train(harness, { plugins, seed });
  return [steps, independent];
}

function checkUncorrelated(a: readonly number[], b: readonly number[], what: string): void {
  const count = Math.min(a.length, b.length);
  const [x, y] = [a.slice(0, count), b.slice(0, count)];
  const correlation = dot(x, y) / Math.sqrt(dot(x, x) * dot(y, y));
  demand(Math.abs(correlation) <= LIMIT / Math.sqrt(count), `The noise is correlated ${what}.`);
}

/** A stage that enlarges the sums enlarges their sensitivity, whatever noise it adds. */
async function checkSumsUnscaled(harness: Harness): Promise<void> {
  const noiseAt = (offset: number): Promise<Recording> => createRecorder(harness, { offset })();
  const [plain, shifted] = [await noiseAt(0), await noiseAt(OFFSET)];
  for (const key of new Set(plain.flatMap((parts) => [...parts.keys()]))) {
    const [a, b] = [plain, shifted].map((run) =>
      run.flatMap((parts) => [...(parts.get(key)?.noise ?? [])]),
    );
    const error = Math.sqrt((2 * dot(a, a)) / a.length ** 2);
    const excess = mean(b) - mean(a);
    demand(
      excess <= OFFSET / 20 + LIMIT * error,
      `The noise stage multiplies the sum ${key} by ${(1 + excess / OFFSET).toPrecision(3)}. It ` +
        'must give (sum + deviation × noise) × scale.',
    );
  }
}

/** Noise: every coordinate gets its own secret noise, of the declared law where that is standard. */
export async function noiseSuite(harness: Harness): Promise<SuiteResult> {
  if (!holderOf(harness.plugins, 'noise')) return { customLaw: false };
  const [steps, independent] = await noiseOf(harness, 0);
  const all = steps.flat(2);
  const bare = all.filter((value) => !(Math.abs(value) > 1e-5)).length;
  demand(bare <= 2 + all.length / 100, 'Some coordinates got no noise.');
  checkUncorrelated(all, (await noiseOf(harness, 1))[0].flat(2), 'between two secret keys');
  const longest = steps.map((tensors) => tensors.toSorted((a, b) => b.length - a.length));
  if (longest.every((tensors) => tensors.length > 1)) {
    const cut = (k: number): number[] => longest.flatMap((t) => t[k].slice(0, t[1].length));
    checkUncorrelated(cut(0), cut(1), 'between two tensors');
  }
  await checkSumsUnscaled(harness);
  if (!independent) return { customLaw: true };
  checkUncorrelated(steps.slice(1).flat(2), steps.slice(0, -1).flat(2), 'between steps');
  // Each moment of a standard normal, with the deviation of one sample's estimate.
  const moments = [
    [1, 0, 1],
    [2, 1, Math.SQRT2],
    [4, 3, Math.sqrt(96)],
  ];
  for (const [power, expected, spread] of moments) {
    const found = mean(all.map((value) => value ** power));
    demand(
      Math.abs(found - expected) <= (LIMIT * spread) / Math.sqrt(all.length),
      `Moment ${power} of the noise is ${found.toPrecision(3)}; a Gaussian's is ${expected}.`,
    );
  }
  await checkIndependentGaussian(harness);
  return { customLaw: false };
}
