import * as tf from '@tensorflow/tfjs';
import type { Clip, Measure, SumSpec } from '../contracts/clip';
import type { Chunk, Examples } from '../contracts/data';
import type { Query } from '../contracts/release';
import type { Step } from '../contracts/step';
import { ROUNDING_ALLOWANCE, sharedBudget } from '../query';
import { type Harness, demand, instrumented, train } from './harness';
import { rowsOf } from './stand-ins';

type Change = (tensor: tf.Tensor) => tf.Tensor;
/** For each sum, all its values. */
type Flat = readonly (readonly number[])[];

const same: Change = (tensor) => tensor;
const times =
  (factor: number): Change =>
  (tensor) =>
    tf.mul(tensor, factor);

/** By name, what is done to one row's inputs and to its targets. */
const HARD_ROWS: Readonly<Record<string, readonly [Change, Change]>> = {
  ordinary: [same, same],
  zero: [times(0), same],
  tiny: [times(1e-25), same],
  large: [times(1e3), (target) => tf.reverse(target, -1)],
  huge: [times(1e18), (target) => tf.reverse(target, -1)],
  overflowing: [times(1e30), same],
  infinite: [times(Infinity), same],
  NaN: [times(NaN), same],
  'huge-target': [same, times(1e12)],
  'NaN-target': [same, times(NaN)],
};

function hardened(row: Examples, [onInput, onTarget]: readonly [Change, Change]): Examples {
  const apply = (change: Change) => (t: tf.Tensor) => (t.dtype === 'float32' ? change(t) : t);
  return {
    ...row,
    inputs: row.inputs.map(apply(onInput)),
    targets: row.targets.map(apply(onTarget)),
  };
}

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

function probe({ clip, measures, query }: Subject, chunk: Chunk, step: Step): void {
  const specs: SumSpec[] = [clip, ...measures].flatMap((stage) => stage.sums(step));
  const sumsOf = (input: Chunk): Flat => {
    const { sums, ...observations } = clip.clip(input, step);
    const all = Object.assign(
      {},
      sums,
      ...measures.map((m) => m.measure(input, observations, step)),
    );
    return specs.map(({ name, shapes }) =>
      Object.keys(shapes).flatMap((key) => Array.from<number>(all[name][key].dataSync())),
    );
  };
  const certain = (clip.law?.kind ?? 'certain') === 'certain';
  const deviations = query.deviations(specs, step.noiseMultiplier);
  const checkShare = (share: Flat, what: string): void => {
    const norms = share.map(length);
    specs.forEach(({ name, bound }, k) => {
      demand(
        certain ? norms[k] <= bound * ROUNDING_ALLOWANCE : Number.isFinite(norms[k]),
        `${what} moved the sum "${name}" by ${norms[k]}, past its declared bound of ${bound}.`,
      );
    });
    const joint =
      step.noiseMultiplier * Math.hypot(...norms.map((norm, k) => norm / deviations[k]));
    demand(
      !certain || joint <= ROUNDING_ALLOWANCE,
      `${what} passed the query's joint sensitivity.`,
    );
  };
  const checkEqual = (a: Flat, b: Flat, otherwise: string): void =>
    demand(
      minus(a, b).every((gap, k) => length(gap) <= 1e-3 * specs[k].bound),
      otherwise,
    );

  const row = (index: number): Examples => rowsOf(chunk, [index % chunk.rows]);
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

/** Clip and query: no example, however hard, moves a sum by more than its declared bound. */
export async function boundSuite(harness: Harness): Promise<void> {
  const found: { measures: Measure[]; query: Query } = { measures: [], query: sharedBudget };
  // Bounds may follow the weights or a schedule, so they are tried early and late.
  const due = [0, Math.max(0, harness.steps - 2)];
  const plugins = instrumented(harness.plugins, ({ clip, measure, query }) => {
    if (measure) found.measures.push(measure);
    if (query) found.query = query;
    if (!clip) return undefined;
    const probing: Clip['clip'] = (chunk, step) => {
      if (step.index >= due[0]) {
        due.shift();
        tf.tidy(() => probe({ ...found, clip }, chunk, step));
      }
      return clip.clip(chunk, step);
    };
    return { clip: Object.assign(Object.create(clip), { clip: probing }) };
  });
  const weights = await train(harness, { plugins });
  demand(due.length < 2, 'No batch held an example, so the bound could not be tried.');
  demand(weights.every(Number.isFinite), 'Training gave weights that are not finite.');
}
