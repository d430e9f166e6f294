import * as tf from '@tensorflow/tfjs';
import type { Clip, Measure, SumSpec } from '../contracts/clip';
import type { Chunk, Examples } from '../contracts/data';
import type { Plugin } from '../contracts/plugin';
import type { Query } from '../contracts/release';
import type { Step } from '../contracts/step';
import { holderOf } from '../plan/check-plugins';
import { ROUNDING_ALLOWANCE, checkedDeviations, sharedBudget } from '../step/query';
import { HARD_ROWS, hardened } from './hard-rows';
import { type Harness, demand, instrumented, train, withSampler } from './harness';
import { neverEmpty, oneRowOf } from './participation';
import { rowsOf, standInSampler } from './stand-ins';

/** For each sum, all its values. */
type Flat = readonly (readonly number[])[];

/** The clip factors of the second run, in turn. The first is below 1. */
const FACTORS = [0.1, 8, 0.5];
/** The rows that are tried at every step, since they reach most bounds. */
const LONG_ROWS = ['large', 'huge-target'];

function joined(parts: readonly Examples[], extra: Partial<Chunk> = {}): Chunk {
  const stack = (pick: (part: Examples) => tf.Tensor): tf.Tensor => tf.concat(parts.map(pick));
  const inputs = parts[0].inputs.map((_, i) => stack((part) => part.inputs[i]));
  const targets = parts[0].targets.map((_, i) => stack((part) => part.targets[i]));
  const sampleWeight = parts[0].sampleWeight && stack((part) => part.sampleWeight!);
  const rows = inputs[0].shape[0];
  return { inputs, targets, sampleWeight, rows, units: rows, ...extra } as Chunk;
}

const length = (values: readonly number[]): number =>
  Math.sqrt(values.reduce((s, v) => s + v * v, 0));
const minus = (a: Flat, b: Flat): Flat => a.map((sum, k) => sum.map((v, i) => v - b[k][i]));

interface Subject {
  readonly clip: Clip;
  readonly measures: readonly Measure[];
  readonly query: Query;
}

/** Tries one step's stages on chunks that are made from the rows of a real one. */
interface Probe {
  row(index: number): Examples;
  sumsOf(chunk: Chunk): Flat;
  checkShare(share: Flat, what: string): void;
  checkEqual(a: Flat, b: Flat, otherwise: string): void;
}

const isCertain = (clip: Clip): boolean => (clip.law?.kind ?? 'certain') === 'certain';

/** The query's noise at this step's multiplier, and at a lower and a higher one if it takes them. */
function noiseLevels(query: Query, specs: SumSpec[], sigma: number): [number, readonly number[]][] {
  return [sigma, sigma / 4, sigma * 4].flatMap((tried): [number, readonly number[]][] => {
    try {
      checkedDeviations(query, specs, tried);
      return tried > 0 ? [[tried, query.deviations(specs, tried)]] : [];
    } catch {
      // The loop refuses this multiplier too, so nothing is ever released at it.
      return [];
    }
  });
}

function probeOf({ clip, measures, query }: Subject, chunk: Chunk, step: Step): Probe {
  const specs: SumSpec[] = [clip, ...measures].flatMap((stage) => stage.sums(step));
  const levels = noiseLevels(query, specs, step.noiseMultiplier);
  const when = `At step ${step.index} (epoch ${step.epoch}, clip factor ${step.clipFactor})`;
  return {
    row: (index) => rowsOf(chunk, [index % chunk.rows]),
    sumsOf(input) {
      const { sums, ...observations } = clip.clip(input, step);
      const measured = measures.map((stage) => stage.measure(input, observations, step));
      const all = Object.assign({}, sums, ...measured);
      return specs.map(({ name, shapes }) =>
        Object.keys(shapes).flatMap((key) => Array.from<number>(all[name][key].dataSync())),
      );
    },
    checkShare(share, what) {
      const norms = share.map(length);
      specs.forEach(({ name, bound }, k) => {
        demand(
          isCertain(clip) ? norms[k] <= bound * ROUNDING_ALLOWANCE : Number.isFinite(norms[k]),
          `${what} moved the sum "${name}" by ${norms[k]}, past its declared bound of ${bound}. ` +
            `${when}, sums() and the sum itself must agree.`,
        );
      });
      for (const [sigma, deviations] of isCertain(clip) ? levels : []) {
        const joint = sigma * Math.hypot(...norms.map((norm, k) => norm / deviations[k]));
        demand(
          joint <= ROUNDING_ALLOWANCE,
          `${what} passed the query's joint sensitivity by a factor of ${joint.toPrecision(4)}. ` +
            `${when}, its deviations are too small for noise multiplier ${sigma}.`,
        );
      }
    },
    checkEqual: (a, b, otherwise) =>
      demand(
        minus(a, b).every((gap, k) => length(gap) <= 1e-3 * specs[k].bound),
        otherwise,
      ),
  };
}

function tryAlone({ row, sumsOf, checkShare }: Probe, names: readonly string[]): void {
  for (const name of names) {
    checkShare(sumsOf(joined([hardened(row(0), HARD_ROWS[name])])), `One ${name} example`);
  }
}

function tryThoroughly({ row, sumsOf, checkShare, checkEqual }: Probe, clip: Clip): void {
  const certain = isCertain(clip);
  const others = [row(1), row(2), row(3)];
  const without = sumsOf(joined(others));
  for (const [name, changes] of Object.entries(HARD_ROWS)) {
    const hard = hardened(row(0), changes);
    const share = minus(sumsOf(joined([hard, ...others])), without);
    checkShare(share, `One ${name} example`);
    if (name === 'ordinary' && certain) {
      checkEqual(share, sumsOf(joined([hard])), 'An example adds more in company than alone.');
    }
    if (name !== 'large' && name !== 'NaN') continue;
    if (clip.abilities?.includes('padding') && certain) {
      const padded = sumsOf(joined([...others, hard], { weights: Uint8Array.of(1, 1, 1, 0) }));
      checkEqual(padded, without, `A ${name} row of weight 0 changed the sums.`);
    }
    if (clip.abilities?.includes('many-rows-per-unit')) {
      const unit = joined([hard, hard, hard], { units: 1, owners: new Int32Array(3) });
      checkShare(sumsOf(unit), `One unit of three ${name} rows`);
    }
  }
}

/** Trains, and calls `visit` once at each step, when the plugins have that step's state. */
async function atEachStep(
  harness: Harness,
  plugins: readonly Plugin[],
  visit: (probe: Probe, clip: Clip, step: Step) => void,
): Promise<Float32Array> {
  const found: { measures: Measure[]; query: Query } = { measures: [], query: sharedBudget };
  let visited = -1;
  const probed = instrumented(plugins, ({ clip, measure, query }) => {
    if (measure) found.measures.push(measure);
    if (query) found.query = query;
    if (!clip) return undefined;
    const probing: Clip['clip'] = (chunk, step) => {
      if (step.index > visited) {
        visited = step.index;
        tf.tidy(() => visit(probeOf({ ...found, clip }, chunk, step), clip, step));
      }
      return clip.clip(chunk, step);
    };
    return { clip: Object.assign(Object.create(clip), { clip: probing }) };
  });
  const weights = await train(harness, { plugins: probed });
  demand(visited >= 0, 'No batch held an example, so the bound could not be tried.');
  return weights;
}

/** The plugins under {@link FACTORS}, which multiply any schedule that they have. */
function scheduled(plugins: readonly Plugin[]): Plugin[] {
  const constant: Plugin = {
    name: 'standInClipSchedule',
    slots: ['clipSchedule'],
    setup: () => ({ clipSchedule: () => 1 }),
  };
  const all = holderOf(plugins, 'clipSchedule') ? plugins : [...plugins, constant];
  return instrumented(
    all,
    ({ clipSchedule: given }) =>
      given && { clipSchedule: (step) => given(step) * FACTORS[step % FACTORS.length] },
  );
}

const gradientBound = (clip: Clip, step: Step): number =>
  clip.sums(step).find(({ name }) => name === 'gradient')!.bound;

/**
 * Clip, measures and query: no example, however hard, moves a sum by more than its declared bound,
 * at any step or under any clip factor.
 */
export async function boundSuite(harness: Harness): Promise<void> {
  const { plugins, steps } = harness;
  let first: { clip: Clip; bound: number } | undefined;
  const filled = withSampler(plugins, (sampler) => ({
    draw: (step, random) => neverEmpty(sampler, step, random),
  }));
  const weights = await atEachStep(harness, filled, (probe, clip, step) => {
    if (!first || step.index === steps - 1) tryThoroughly(probe, clip);
    else tryAlone(probe, ['ordinary', ...LONG_ROWS]);
    first ??= { clip, bound: gradientBound(clip, step) };
  });
  demand(weights.every(Number.isFinite), 'Training gave weights that are not finite.');

  // The second run reaches what the first did not: other clip factors, and later epochs.
  const follows = first!.clip.abilities?.includes('clip-schedule') ?? false;
  const ownSampler = !plugins.includes(standInSampler);
  const varied = withSampler(follows ? scheduled(plugins) : plugins, (sampler) => ({
    stepsPerEpoch: ownSampler ? sampler.stepsPerEpoch : 1,
    draw: (step, random) => oneRowOf(sampler, step, random),
  }));
  try {
    if (follows || !ownSampler) {
      await atEachStep(harness, varied, (probe, clip, step) => {
        tryAlone(probe, LONG_ROWS);
        demand(
          !follows || step.index > 0 || gradientBound(clip, step) < first!.bound,
          `The clip claims 'clip-schedule', but its bound is still ${gradientBound(clip, step)} ` +
            `at clip factor ${step.clipFactor}. Multiply by step.clipFactor, or drop the claim.`,
        );
      });
    }
  } catch (error) {
    // A sum that asks for a fixed deviation is rightly refused under a bound that has grown.
    if (!(error instanceof RangeError)) throw error;
  }
}
