import type * as tf from '@tensorflow/tfjs';
import type { Opening } from '../checkpoint/resume';
import type { SumSpec } from '../contracts/clip';
import { checkNumber } from '../contracts/options';
import type { Step } from '../contracts/step';
import { createAccount } from '../plan/account';
import type { Assembly } from '../plan/assemble';
import { type RunMechanism, derive } from '../plan/mechanism';
import { type RunPlan, planRun } from '../plan/plan-run';
import { LOGS_CAVEAT, SEED_CAVEAT } from '../report/statement';
import { chunkSizeFor } from '../step/chunks';
import { type StepContext, sumsOf } from '../step/loop';
import { checkedDeviations, sharedBudget } from '../step/query';
import type { SecureRandom } from '../step/random';
import type { RunSettings } from './settings';

/** Everything about a run that is settled before its first step. */
export interface PreparedRun extends StepContext {
  readonly settings: RunSettings;
  readonly opening: Opening;
  readonly runMechanism: RunMechanism;
  readonly plan: RunPlan;
  readonly optimizer: tf.Optimizer;
  /** What weakens this run's guarantee, such as a seed, in the statement's words. */
  readonly caveats: readonly string[];
  /** Step 0 and its sums, for checks. Its multiplier is 1 if the real one had to be calibrated. */
  readonly firstStep: Step;
  readonly firstSums: readonly SumSpec[];
  clipFactorAt(index: number): number;
  stepAt(index: number, noiseMultiplier: number, clipFactor: number): Step;
}

function caveatsOf(settings: RunSettings, { origin, saved }: Opening): string[] {
  const all = [
    ...(origin.seeded ? [SEED_CAVEAT] : []),
    ...(settings.nonPrivateLogs ? [LOGS_CAVEAT] : []),
    ...(settings.caveats ?? []),
    ...(saved?.caveats ?? []),
  ];
  return [...new Set(all)];
}

/** Derives the run's mechanism and fits it to the budget. It reads no row and spends nothing. */
export function prepareRun(
  assembly: Assembly,
  random: SecureRandom,
  opening: Opening,
  settings: RunSettings,
): PreparedRun {
  const { stages, sampler } = assembly;
  const { saved, workers } = opening;
  const { objective, data } = settings;
  const optimizer = stages.optimizer ?? settings.optimizer;
  if (!optimizer) {
    throw new Error('There is no optimizer. Compile the model with one, or pass one.');
  }
  const worker = workers?.rank ?? 0;
  const clipFactorAt = (index: number): number =>
    checkNumber('The clip factor', stages.clipSchedule?.(index) ?? 1, { above: 0 });
  const stepAt = (index: number, noiseMultiplier: number, clipFactor: number): Step => ({
    index,
    epoch: assembly.epochOf(index),
    worker,
    noiseMultiplier,
    clipFactor,
    variables: assembly.variablesAt(index),
    optimizer,
  });

  const firstStep = stepAt(0, settings.noiseMultiplier ?? 1, clipFactorAt(0));
  const firstSums = sumsOf(assembly, firstStep);
  const derivation = derive(assembly, firstSums.length);
  const plan = planRun(assembly, derivation, settings, saved?.plan);
  // A query that cannot serve some multiplier of the schedule must fail now, and not mid-run.
  for (const { noiseMultiplier } of plan.policy.segments) {
    checkedDeviations(stages.query ?? sharedBudget, firstSums, noiseMultiplier);
  }
  return {
    ...{
      assembly,
      objective,
      data,
      workers,
      settings,
      opening,
      runMechanism: derivation,
      plan,
      optimizer,
    },
    ...{ firstStep, firstSums, clipFactorAt, stepAt },
    account: createAccount(plan, derivation, settings),
    caveats: caveatsOf(settings, opening),
    // Each worker samples by itself, and all of them derive the same noise.
    streams: { sampling: random.fork(`sampling ${worker}`), noise: random.fork('noise') },
    chunkSize:
      saved?.chunkSize ??
      settings.chunkSize ??
      chunkSizeFor(sampler.divisor, stages.clip.bytesPerRow, settings.memoryLimit),
  };
}
