import type { SamplingLaw } from '../contracts/declarations';
import type { Batch, Sampler } from '../contracts/sampler';
import { holderOf } from '../plan/check-plugins';
import { type SecureRandom, createRandom } from '../step/random';
import { type Harness, type SuiteResult, demand } from './harness';

const RUNS = 400;
/** The most steps that are drawn in each run, unless the law's period is longer. */
const MOST_STEPS = 32;
/** Tests allow this many standard errors. */
const LIMIT = 5;

/** What a law implies for one unit and for the size of a batch. */
interface Implications {
  /** The chance of being in a given batch. */
  readonly chance: number;
  readonly sizeVariance: number;
  /** The chance of being in two batches that are `lag` steps apart. */
  both(lag: number): number;
  /** Steps this far apart are the most dependent. */
  readonly period: number;
}

function binomial(count: number, rate: number): number[] {
  let logMass = count * Math.log1p(-rate);
  return Array.from({ length: count + 1 }, (_, k) => {
    if (rate === 1) return Number(k === count);
    if (k > 0) logMass += Math.log(((count - k + 1) * rate) / (k * (1 - rate)));
    return Math.exp(logMass);
  });
}

function implications(law: SamplingLaw, units: number): Implications | undefined {
  const fresh = (chance: number, sizeVariance: number): Implications => ({
    chance,
    sizeVariance,
    period: 2,
    both: () => chance ** 2,
  });
  const cyclic = (period: number, rate: number): Implications => ({
    chance: rate / period,
    sizeVariance: units * (rate / period) * (1 - rate / period),
    period,
    both: (lag) => (lag % period === 0 ? rate ** 2 / period : 0),
  });
  switch (law.kind) {
    case 'poisson':
      return fresh(law.rate, units * law.rate * (1 - law.rate));
    case 'fixed-size':
      return fresh(law.batchSize / units, 0);
    case 'truncated-poisson': {
      const moment = (power: number): number =>
        binomial(units, law.rate).reduce(
          (m, p, k) => m + p * Math.min(k, law.maxBatchSize) ** power,
          0,
        );
      return fresh(moment(1) / units, moment(2) - moment(1) ** 2);
    }
    case 'balls-in-bins':
      return cyclic(law.bins, 1);
    case 'cyclic-poisson':
      return cyclic(law.groups, law.rate);
    default:
      return undefined;
  }
}

function checkMean(values: readonly number[], expected: number, what: string): void {
  const mean = values.reduce((a, b) => a + b) / values.length;
  const variance = values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length;
  // A rare event that never shows has no sample variance; a count's variance stands in for it.
  const error = Math.sqrt((variance || (mean === 0 ? expected : 0)) / values.length);
  demand(
    Math.abs(mean - expected) <= LIMIT * error + 1e-9,
    `${what} is ${mean.toPrecision(3)}, but the declared law gives ${expected.toPrecision(3)}.`,
  );
}

function checkEpochs(batches: readonly Batch[], stepsPerEpoch: number, sameOrder: boolean): void {
  const last = new Map<number, number>();
  batches.forEach(({ rows }, step) => {
    for (const row of rows) {
      const before = last.get(row);
      last.set(row, step);
      if (before === undefined) continue;
      const epochs = Math.floor(step / stepsPerEpoch) - Math.floor(before / stepsPerEpoch);
      demand(epochs > 0, 'A row was used twice in one epoch.');
      demand(!sameOrder || (step - before) % stepsPerEpoch === 0, 'The order changed.');
    }
  });
}

function checkLaw(
  runs: readonly Batch[][],
  law: Implications,
  sampler: Sampler,
  units: number,
): void {
  const sizeOf = (batch: Batch): number => (batch.rowsPerUnit ?? batch.rows).length;
  for (const step of runs[0].keys()) {
    const sizes = runs.map((batches) => sizeOf(batches[step]));
    checkMean(sizes, units * law.chance, `The mean size of the batch of step ${step}`);
    if (step !== 0 && step !== law.period) continue;
    const squares = sizes.map((size) => (size - units * law.chance) ** 2);
    checkMean(squares, law.sizeVariance, 'The variance of the size of a batch');
  }
  if (sampler.manyRowsPerUnit) return;
  const sets = runs.map((batches) => batches.map(({ rows }) => new Set(rows)));
  for (const row of [0, 1, Math.floor(units / 2), units - 1]) {
    for (const steps of [[0], sets[0].map((_, step) => step)]) {
      const shares = sets.map((run) => steps.filter((s) => run[s].has(row)).length / steps.length);
      checkMean(shares, law.chance, `The chance that row ${row} is in a batch`);
    }
  }
  for (const lag of [1, law.period]) {
    const shared = sets.map((run) => [...run[0]].filter((row) => run[lag].has(row)).length);
    checkMean(shared, units * law.both(lag), `The overlap of batches ${lag} apart`);
  }
}

/** Sampler: batches follow from the secret randomness alone, and obey the declared law. */
export function samplerSuite({ plugins, objective, data, budget, steps }: Harness): SuiteResult {
  const make = (random: SecureRandom): Sampler =>
    holderOf(plugins, 'sampler')!.sampler!({
      objective,
      budget,
      dataSize: data.size,
      layout: data.layout,
      random: random.fork('plugin'),
      warn: () => {},
      stepsFor: () => steps,
      preferredLaw: () => undefined,
    });
  const root = createRandom('sampler suite');
  const sampler = make(root.fork(0));
  const { law } = sampler;
  const units = sampler.units ?? data.size;
  const implied = implications(law, units);
  const least = implied ? implied.period + 1 : 2 * Math.ceil(sampler.stepsPerEpoch) + 1;
  const count = Math.max(least, Math.min(steps, MOST_STEPS));
  const runs = Array.from({ length: implied ? RUNS : 20 }, (_, run) => {
    const own = make(root.fork(run));
    return Array.from({ length: count }, (_, step) => own.draw(step, root.fork(run).fork(step)));
  });

  const resumed = sampler.draw(count - 1, root.fork(0).fork(count - 1));
  demand(
    String(resumed.rows) === String(runs[0][count - 1].rows),
    'A batch must depend only on its step and the given randomness, so that a run can resume.',
  );
  for (const { rows } of runs.flat()) {
    const valid = (row: number): boolean => Number.isInteger(row) && row >= 0 && row < data.size;
    demand(rows.every(valid), 'A batch holds an index that is not a row of the data.');
    demand(law.kind === 'custom' || new Set(rows).size === rows.length, 'A batch repeats a row.');
    demand(
      law.kind !== 'truncated-poisson' || rows.length <= law.maxBatchSize,
      'A batch is too big.',
    );
  }
  if (law.kind === 'epochs')
    runs.forEach((run) => checkEpochs(run, law.stepsPerEpoch, law.sameOrder));
  if (implied) checkLaw(runs, implied, sampler, units);
  return { customLaw: law.kind === 'custom' };
}
