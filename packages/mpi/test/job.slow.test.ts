import { rmSync } from 'node:fs';
import { createTrainer } from '@privgrad/core';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { LAUNCHERS, launch, launchAlone, scratch } from './launch';
import { BATCH, CLIP, ROWS, clip, modelOf, settings, source, weightsOf } from './pipeline';

/** One process, on given batches. */
async function alone(batches, options) {
  const sampler = () => ({
    law: { kind: 'poisson', rate: BATCH / ROWS },
    ...{ divisor: BATCH, stepsPerEpoch: ROWS / BATCH, unit: 'a row', notes: [] },
    draw: (step) => ({ rows: batches[step] }),
  });
  const model = modelOf(1);
  const plugins = [{ name: 'replay', slots: ['sampler'], sampler }, clip()];
  const { epsilon } = await createTrainer({ model, plugins, ...settings(), ...options }).fit(
    source(),
  );
  const weights = weightsOf(model);
  model.dispose();
  return { epsilon, weights };
}

const largestGap = (a, b) => Math.max(...a.map((value, i) => Math.abs(value - b[i])));

for (const launcher of LAUNCHERS) {
  const { name, missing } = launcher;
  if (missing) console.warn(`Skipping the tests on ${name}: ${missing}.`);
  // What does not depend on the library is tried on one only.
  const first = launcher === LAUNCHERS.find((other) => !other.missing);

  describe.skipIf(missing)(name, () => {
    const folders = [];
    const fresh = () => folders[folders.push(scratch(launcher)) - 1];
    afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true })));
    function succeed(count, scenario, folder = fresh()) {
      const { status, output, ranks } = launch(launcher, count, scenario, folder);
      expect(status, output).toBe(0);
      expect(ranks.map((rank) => rank.count)).toEqual(Array(count).fill(count));
      return ranks;
    }

    it('gathers unequal messages and adds exactly, on three ranks', () => {
      for (const rank of succeed(3, 'collectives')) {
        expect(rank).toMatchObject({
          gathered: [[], [1, 1], [2, 2, 2, 2]],
          sums: [1, 3, 6, 9],
          few: [3],
        });
        // MPICH's transport would patch libc as it loads, under the feet of Node's threads.
        if (name === 'MPICH') expect(rank.patched).toBe(false);
      }
    });

    if (!first) return;

    it('resumes after a rank is killed, to the weights and ε of a run that was not', () => {
      const folder = fresh();
      const crashed = launch(launcher, 2, 'crash', folder);
      expect(crashed.status).not.toBe(0);
      expect(crashed.ranks).toEqual([]);
      for (const { resumed, whole } of succeed(2, 'resume', folder)) {
        expect(resumed.batches).toEqual(whole.batches.slice(15));
        expect(resumed.weights).toEqual(whole.weights);
        expect(resumed.epsilon).toBe(whole.epsilon);
      }
    });

    it('refuses a task of a scheduler that finds itself alone', () => {
      const env = { SLURM_NTASKS: '2' };
      const { status, stderr } = launchAlone(launcher, env, 'collectives', fresh());
      expect(status).not.toBe(0);
      expect(stderr).toMatch(/SLURM_NTASKS=2, but the MPI library sees 1 process/);
    });

    it('fails, and does not hang, when a rank exits early', () => {
      const { status, output } = launch(launcher, 2, 'leave', fresh());
      expect(status).not.toBe(0);
      expect(output).toMatch(/Every rank must run the same steps/);
    });

    describe('two ranks', () => {
      let a, b;
      beforeAll(() => void ([a, b] = succeed(2, 'train')));
      const union = (run) => a[run].batches.map((rows, step) => [...rows, ...b[run].batches[step]]);

      it.each(['shared', 'sharded'])(
        'match one process on the same batches: %s data',
        async (run) => {
          const { weights } = await alone(union(run), { noiseMultiplier: 0 });
          expect(largestGap(a[run].weights, a[run].initial)).toBeGreaterThan(0.05);
          expect(largestGap(a[run].weights, weights)).toBeLessThan(1e-5);
          expect(a[run].samplingRate).toBe(BATCH / ROWS);
        },
      );

      it('step together when one has an empty batch', () => {
        expect(a.sharded.batches).toContainEqual([]);
      });

      it('hold the same bits and report, with a seed or without', () => {
        for (const run of ['shared', 'sharded', 'unseeded', 'noise']) {
          expect(b[run].initial).not.toEqual(a[run].initial);
          expect(b[run].weights).toEqual(a[run].weights);
          expect(b[run].statement).toBe(a[run].statement);
        }
        expect(a.unseeded.statement).toMatch(/2 MPI ranks.*trusted/);
      });

      it('sample disjoint rows with streams of their own', () => {
        expect(Math.max(...a.shared.batches.flat())).toBeLessThan(100);
        expect(Math.min(...b.shared.batches.flat())).toBeGreaterThanOrEqual(100);
        const mirrored = a.shared.batches.flatMap((rows, step) =>
          rows.filter((row) => b.shared.batches[step].includes(row + 100)),
        );
        // 30 are expected, and 300 with one stream.
        expect(mirrored.length).toBeLessThan(60);
      });

      it('add the noise of one process, once, for the ε of one process', async () => {
        const { weights, initial, epsilon } = a.noise;
        const squares = weights.reduce((sum, w, i) => sum + (w - initial[i]) ** 2, 0);
        const ratio = Math.sqrt(squares / weights.length / 4) / ((1.5 * CLIP) / BATCH);
        // The standard error is 1.3%. Noise from both ranks would give 1.41 or 2.
        expect(Math.abs(ratio - 1)).toBeLessThan(0.04);
        expect(epsilon).toBe(
          (await alone(union('noise'), { noiseMultiplier: 1.5, steps: 4 })).epsilon,
        );
      });

      it('follow one noise schedule, and end at one step, when their own would differ', () => {
        expect(a.rankNoise.batches.length).toBeLessThan(100);
        expect(b.rankNoise.batches.length).toBe(a.rankNoise.batches.length);
        expect(b.rankNoise.weights).toEqual(a.rankNoise.weights);
      });

      it('refuse, on both, data or settings that differ', () => {
        for (const rank of [a, b]) {
          expect(rank.otherRows).toMatch(/differ in their data.*sharded/);
          expect(rank.otherNoise).toMatch(/differ in the budget or the noise/);
        }
      });
    });
  });
}
