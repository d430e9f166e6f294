import * as tf from '@tensorflow/tfjs';
import type { Observations, RawSums, SumSpec } from '../contracts/clip';
import type { DataSource } from '../contracts/data';
import type { Objective } from '../contracts/model';
import type { Workers } from '../contracts/plugin';
import type { Release, ReleasedMean } from '../contracts/release';
import type { Step } from '../contracts/step';
import { raw } from '../contracts/values';
import type { Account } from '../plan/account';
import type { Assembly } from '../plan/assemble';
import { withRegistered } from '../tfjs/registered-variables';
import { spansOf, withChunk } from './chunks';
import { gaussianNoise } from './gaussian-noise';
import { checkedDeviations, sharedBudget } from './query';
import type { SecureRandom } from './random';
import { transformUpdate } from './transforms';
import { applyUpdate } from './update';
import { agreeOnQuery } from './workers';

/** All that a step works with. */
export interface StepContext {
  readonly assembly: Assembly;
  readonly account: Account;
  readonly objective: Objective;
  readonly data: DataSource;
  /** Each step forks a stream of its own from these. */
  readonly streams: Readonly<Record<'sampling' | 'noise', SecureRandom>>;
  readonly chunkSize: number;
  readonly workers?: Workers;
}

type Sums = Record<string, Record<string, tf.Tensor>>;

/** The sums of a step: the clip's, then the measures'. */
export function sumsOf({ stages, parts }: Assembly, step: Step): SumSpec[] {
  return [...stages.clip.sums(step), ...parts.flatMap((part) => part.measure?.sums(step) ?? [])];
}

/**
 * Builds exactly the declared tensors, checking each shape, so that no undeclared one escapes the
 * noise.
 */
function mapSums(
  specs: readonly SumSpec[],
  make: (sum: string, name: string, shape: number[]) => tf.Tensor | undefined,
): Sums {
  const entries = specs.map(({ name: sum, shapes }) => {
    const tensors = Object.entries(shapes).map(([name, shape]) => {
      const tensor = make(sum, name, [...shape]);
      if (tensor?.dtype !== 'float32' || !tf.util.arraysEqual(tensor.shape, [...shape])) {
        throw new Error(`The sum "${sum}" lacks the float32 tensor ${name} of shape [${shape}].`);
      }
      return [name, tensor];
    });
    return [sum, Object.fromEntries(tensors)];
  });
  return Object.fromEntries(entries);
}

/** Sample and clip: the bounded sums over this step's batch. An empty batch gives zeros. */
async function sumBatch(
  { assembly, data, streams, chunkSize }: StepContext,
  specs: readonly SumSpec[],
  step: Step,
  inspect?: (observations: Observations, rows: number) => void,
): Promise<Sums> {
  const { sampler, stages, parts, examples } = assembly;
  const batch = sampler.draw(step.index, streams.sampling.fork(step.index));
  if ((batch.rowsPerUnit !== undefined) !== (sampler.manyRowsPerUnit ?? false)) {
    throw new Error('A sampler gives `rowsPerUnit` exactly if it declares `manyRowsPerUnit`.');
  }
  let totals: Sums | undefined;
  try {
    for (const span of spansOf(batch, chunkSize, !!stages.clip.abilities?.includes('padding'))) {
      const before: Sums | undefined = totals;
      totals = await withChunk(data, examples, batch, span, (chunk): Sums => {
        const { sums, ...observations } = stages.clip.clip(chunk, step);
        inspect?.(observations, span.rows);
        const measured = parts.map((part) => part.measure?.measure(chunk, observations, step));
        const all: RawSums = Object.assign({}, sums, ...measured);
        const own = mapSums(specs, (sum, name) => all[sum]?.[name]);
        return mapSums(specs, (sum, name) =>
          before ? tf.add(before[sum][name], own[sum][name]) : tf.clone(own[sum][name]),
        );
      });
      tf.dispose(before);
    }
  } catch (error) {
    tf.dispose(totals);
    throw error;
  }
  return totals ?? mapSums(specs, (_sum, _name, shape) => tf.zeros(shape));
}

/**
 * Noise: adds it to each sum, and divides by the sampler's public divisor. This is the one place
 * where a raw value becomes a released one.
 */
function release(
  { assembly, streams }: StepContext,
  specs: readonly SumSpec[],
  deviations: readonly number[],
  sums: Sums,
  step: Step,
): Release {
  const { divisor } = assembly.sampler;
  const parts = specs.flatMap(({ name: sum, shapes }, i) =>
    Object.keys(shapes).map((name) => ({
      key: `${sum}/${name}`,
      sum: raw(sums[sum][name]),
      deviation: deviations[i],
    })),
  );
  const noise = assembly.stages.noise ?? gaussianNoise;
  const noisy = [...noise.perturb(parts, 1 / divisor, step, streams.noise.fork(step.index))];
  const tensors = mapSums(specs, () => noisy.shift());
  const means = specs.map(({ name }, i) => [
    name,
    { tensors: tensors[name] as ReleasedMean['tensors'], deviation: deviations[i] / divisor },
  ]);
  return { means: Object.fromEntries(means), divisor };
}

/** Postprocess: turns the release into an update, and hands it to the optimizer. */
function postprocess({ assembly, objective }: StepContext, released: Release, step: Step): void {
  const hooks = assembly.parts.flatMap((part) => part.postprocess ?? []);
  for (const hook of hooks) hook.observe?.(released, step);
  const mean = released.means.gradient.tensors;
  const update = assembly.stages.gradients?.reconstruct?.(mean, step) ?? mean;
  applyUpdate(objective, transformUpdate(assembly, update, released, step), step);
  for (const hook of hooks) hook.afterUpdate?.(step);
}

/**
 * One private step, in the order query, sample, clip, noise, postprocess. The caller has checked
 * that the step fits the budget.
 *
 * Guarantee: however many chunks and sums there are, the batch feeds one event, which is on the
 * ledger before any noisy value exists. An empty batch is noised and recorded like any other.
 */
export async function takeStep(
  context: StepContext,
  step: Step,
  inspect?: (observations: Observations, rows: number) => void,
): Promise<void> {
  const { assembly, account, objective, workers } = context;
  const { query = sharedBudget, reducer } = assembly.stages;
  // The query needs only the sums' declared bounds, so it runs before any row is read.
  const { specs, deviations } = await agreeOnQuery(workers, step.index, () => {
    withRegistered(objective.variables, () =>
      tf.tidy(() => assembly.parts.forEach((part) => part.postprocess?.beforeStep?.(step))),
    );
    const own = sumsOf(assembly, step);
    return { specs: own, deviations: checkedDeviations(query, own, step.noiseMultiplier) };
  });
  const local = await sumBatch(context, specs, step, inspect);
  let sums = local;
  try {
    if (reducer) sums = (await reducer.reduce(local as RawSums)) as Sums;
    account.record(step.noiseMultiplier);
    tf.tidy(() => {
      const released = release(context, specs, deviations, sums, step);
      tf.dispose([local, sums]);
      withRegistered(objective.variables, () => postprocess(context, released, step));
    });
  } finally {
    tf.dispose([local, sums]);
  }
}
