import { pack, unpack } from '../checkpoint/binary';
import type { SumSpec } from '../contracts/clip';
import type { Workers } from '../contracts/plugin';

/**
 * How far the workers' bounds may differ. A bound may be computed from the weights, which
 * processors round differently. `ROUNDING_ALLOWANCE` adds noise for a hundred times as much.
 */
const ROUNDING = 1e-5;

/** Every worker's value, in order of rank. */
export async function gather<T>(workers: Workers | undefined, value: T): Promise<T[]> {
  return workers
    ? (await workers.gather(pack([value]))).map((bytes) => unpack<[T]>(bytes)[0])
    : [value];
}

/** Every worker's result. If one worker throws, all do, so that none is left waiting for it. */
export async function gatherResults<T>(
  workers: Workers | undefined,
  work: () => T | Promise<T>,
): Promise<T[]> {
  if (!workers) return [await work()];
  let own: { value?: T; error?: string };
  try {
    own = { value: await work() };
  } catch (error) {
    await gather(workers, { error: error instanceof Error ? error.message : String(error) });
    throw error;
  }
  const all = await gather(workers, own);
  const failed = all.findIndex(({ error }) => error !== undefined);
  if (failed >= 0) throw new Error(`Worker ${failed} failed: ${all[failed].error}`);
  return all.map(({ value }) => value as T);
}

/** The first worker's result, on every worker. */
export async function followFirst<T>(
  workers: Workers | undefined,
  work: () => T | Promise<T>,
): Promise<T> {
  return (await gatherResults(workers, work))[0];
}

/** The sums of a step, and the deviation of the noise on each. */
interface StepQuery {
  readonly specs: readonly SumSpec[];
  readonly deviations: readonly number[];
}

/**
 * The query of one step, checked against the other workers' before any batch is drawn.
 *
 * Guarantee: all workers clip to the same bounds and add noise of the same deviations, or all throw.
 * They share the noise, so two releases of one sum at different deviations would give it away.
 */
export async function agreeOnQuery(
  workers: Workers | undefined,
  step: number,
  plan: () => StepQuery,
): Promise<StepQuery> {
  if (!workers) return plan();
  let own!: StepQuery;
  const all = await gatherResults(workers, () => {
    own = plan();
    return {
      layout: JSON.stringify([step, own.specs.map(({ name, shapes }) => [name, shapes])]),
      bounds: own.specs.map(({ bound }) => bound),
      deviations: own.deviations,
    };
  });
  const [first] = all;
  const close = (a: readonly number[], b: readonly number[]): boolean =>
    a.every((value, i) => value === b[i] || Math.abs(value / b[i] - 1) <= ROUNDING);
  for (const [rank, { layout, bounds, deviations }] of all.entries()) {
    let difference: string | undefined;
    if (layout !== first.layout) difference = 'what they train or sum';
    else if (!close(bounds, first.bounds)) difference = `their bounds (${first.bounds}; ${bounds})`;
    else if (!close(deviations, first.deviations)) difference = 'the deviation of their noise';
    if (difference === undefined) continue;
    throw new Error(
      `Workers 0 and ${rank} differ in ${difference} at step ${step + 1}, so that step was not ` +
        "taken. Plugins and callbacks must act alike on all workers, whatever a worker's rank.",
    );
  }
  return { specs: own.specs, deviations: first.deviations };
}
