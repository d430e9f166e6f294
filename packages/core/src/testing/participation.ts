import * as tf from '@tensorflow/tfjs';
import type { DataSource } from '../contracts/data';
import type { Batch, Sampler } from '../contracts/sampler';
import { tensorsOf } from '../step/chunks';
import { type SecureRandom, createRandom } from '../step/random';
import { range } from './statistics';

/** One run of a sampler: the rows of each step, once for each bounded contribution. */
export type Participation = readonly (readonly number[])[];

/** Makes a run's sampler anew, with another secret stream. */
export type SamplerFactory = (random: SecureRandom) => Sampler;

/** How many times an empty batch is drawn again. */
const REDRAWS = 100;
/** `prepare` may mask a whole row, and its noise with it, so several batches are tried. */
const PREPARED_BATCHES = 4;

/** The step's batch or, if that is empty, another of the sampler's, so that no step goes untried. */
export function neverEmpty(sampler: Sampler, step: number, random: SecureRandom): Batch {
  let batch = sampler.draw(step, random);
  for (let k = 1; batch.rows.length === 0 && k <= REDRAWS; k++) {
    batch = sampler.draw(k % (step + 1), random.fork(k));
  }
  return batch;
}

/** The first row of {@link neverEmpty}, as a batch. */
export function oneRowOf(sampler: Sampler, step: number, random: SecureRandom): Batch {
  const batch = neverEmpty(sampler, step, random);
  return {
    rows: batch.rows.slice(0, 1),
    rowsPerUnit: batch.rowsPerUnit?.slice(0, 1).fill(1),
    prepare: batch.prepare?.bind(batch),
  };
}

/** The batch's rows, less the repeats within one unit: a unit is bounded as a whole. */
function contributions({ rows, rowsPerUnit }: Batch): readonly number[] {
  let from = 0;
  return rowsPerUnit?.flatMap((count) => [...new Set(rows.slice(from, (from += count)))]) ?? rows;
}

/** Gives independent runs of the sampler by number, and keeps them. */
export function createDraws(make: SamplerFactory, steps: number): (run: number) => Participation {
  const root = createRandom('participation');
  const drawn: Participation[] = [];
  return (run) => {
    if (drawn[run]) return drawn[run];
    const random = root.fork(run);
    const sampler = make(random.fork('plugin'));
    drawn[run] = range(steps).map((step) => contributions(sampler.draw(step, random.fork(step))));
    return drawn[run];
  };
}

/** How many times a row takes part in each step. */
export function countsOf(run: Participation, row: number): number[] {
  return run.map((rows) => {
    let count = 0;
    for (let at = rows.indexOf(row); at >= 0; at = rows.indexOf(row, at + 1)) count++;
    return count;
  });
}

/** Whether the sampler's `prepare` turns the same rows into different examples in different runs. */
export async function preparesAtRandom(make: SamplerFactory, data: DataSource): Promise<boolean> {
  for (const attempt of range(PREPARED_BATCHES)) {
    const batches = range(2).map((run) => {
      const random = createRandom(`prepare ${attempt} ${run}`);
      return neverEmpty(make(random.fork('plugin')), 0, random);
    });
    const rows = batches[0].rows.slice(0, batches[1].rows.length);
    if (rows.length === 0 || !batches.every((batch) => batch.prepare)) continue;
    const read = await data.read(rows);
    try {
      const [first, second] = batches.map((batch) =>
        tf.tidy(() => String(tensorsOf(batch.prepare!(read, 0)).map((t) => t.dataSync()))),
      );
      if (first !== second) return true;
    } finally {
      tf.dispose(tensorsOf(read));
    }
  }
  return false;
}
