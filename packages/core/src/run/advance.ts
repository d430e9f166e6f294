import type { Workers } from '../contracts/plugin';
import { takeStep } from '../step/loop';
import { followFirst, gatherResults } from '../step/workers';
import { evaluate } from './evaluate';
import { type NonPrivateLogs, nonPrivateCollector } from './logs';
import type { PreparedRun } from './prepare';

/**
 * The workers that must agree on each step's schedule. A schedule may follow a value that differs
 * between workers, such as a validation score, so all of them use the first worker's.
 */
function scheduleWorkers({ assembly: { stages }, workers }: PreparedRun): Workers | undefined {
  return stages.noiseSchedule || stages.clipSchedule ? workers : undefined;
}

/** Whether the step with this index fits within the run's reservation. */
export function canAfford(run: PreparedRun, index: number): Promise<boolean> {
  return followFirst(scheduleWorkers(run), () => run.account.admits(run.plan.multiplierAt(index)));
}

/** Reads the schedules for a step and takes it. It gives the non-private logs, if they are on. */
export async function takeScheduledStep(
  run: PreparedRun,
  index: number,
): Promise<NonPrivateLogs | undefined> {
  const workers = scheduleWorkers(run);
  const [noiseMultiplier, clipFactor] = await followFirst(workers, () => [
    run.plan.multiplierAt(index),
    run.clipFactorAt(index),
  ]);
  const step = run.stepAt(index, noiseMultiplier, clipFactor);
  if ((await gatherResults(workers, () => run.account.admits(noiseMultiplier))).includes(false)) {
    throw new Error('The noise schedule changed between two steps, and left the budget.');
  }
  const collector = run.settings.nonPrivateLogs ? nonPrivateCollector() : undefined;
  await takeStep(run, step, collector?.inspect);
  return collector?.result();
}

/**
 * The values to log once `done` steps have been taken. If that ends an epoch, it first scores the
 * validation data and runs the plugins' `afterEpoch` hooks.
 */
export async function afterStep(run: PreparedRun, done: number): Promise<Record<string, number>> {
  const { assembly, objective, chunkSize } = run;
  const { validation } = run.settings;
  const hooks = assembly.parts.flatMap((part) => part.postprocess ?? []);
  const epoch = assembly.epochOf(done - 1);
  const values: Record<string, number> = {};
  if (done === run.plan.stored.steps || assembly.epochOf(done) > epoch) {
    await gatherResults(run.workers, async () => {
      if (validation) Object.assign(values, await evaluate(objective, validation, chunkSize));
      for (const hook of hooks) await hook.afterEpoch?.(epoch);
    });
  }
  return Object.assign(values, ...hooks.map((hook) => hook.logs?.()));
}
