import type * as tf from '@tensorflow/tfjs';
import { type AccountSettings, planAccount } from './account';
import { stepsIn } from './analysis';
import { type Assembly, assemble } from './assemble';
import type { DataSource } from './contracts/data';
import type { Objective } from './contracts/model';
import type { Plugin } from './contracts/plugin';
import type { Step } from './contracts/step';
import { type Logs, nonPrivateCollector } from './logs';
import { type Loop, sumsOf, takeStep } from './loop';
import { derive } from './mechanism';
import { checkedDeviations, sharedBudget } from './query';
import { createKey, randomFromKey } from './random';
import { type PrivacyReport, type RunStatus, reportOf } from './report';
import { type Snapshot, restoreSnapshot, takeSnapshot } from './snapshot';
import { checkNumber } from './validate';
import { validate } from './validation';

/** A run that is driven one step at a time. */
export interface Run {
  /** The most steps that it will take. */
  readonly steps: number;
  readonly noiseMultiplier: number;
  readonly status: RunStatus;
  /** The epoch of the next step, from 0. */
  readonly epoch: number;
  /** Takes one step. Once the run has ended it does nothing, and gives `undefined`. */
  step(): Promise<Logs | undefined>;
  /** The guarantee so far. */
  report(): PrivacyReport;
  /**
   * Ends the run, frees its tensors and gives back its unspent budget. If the decision to stop was
   * made by looking at the model or the logs, pass `stopped`: then the whole plan is charged.
   */
  end(reason?: 'aborted' | 'stopped'): void;
}

/** A run whose state can be copied. */
export interface SnapshotRun extends Run {
  /** Only between steps, and only while the run is under way. */
  snapshot(): Promise<Snapshot>;
}

/** Everything that a run is made from, checked by the trainer. */
export interface RunSettings extends AccountSettings {
  readonly objective: Objective;
  readonly optimizer?: tf.Optimizer;
  readonly plugins: readonly Plugin[];
  readonly data: DataSource;
  readonly validation?: DataSource;
  readonly epochs?: number;
  readonly steps?: number;
  readonly chunkSize?: number;
  readonly memoryLimit?: number;
  readonly seed?: number | string;
  readonly nonPrivateLogs?: boolean;
  readonly signal?: AbortSignal;
  /** Where to continue from. The settings and the randomness must be those of its run. */
  readonly snapshot?: Snapshot;
  warn(message: string): void;
}

/** A Poisson batch of 256 fits in one chunk. Larger chunks take more memory and are no faster. */
const LARGEST_CHUNK = 320;
const MEMORY_LIMIT = 2 ** 30;

function chunkSizeOf({ stages }: Assembly, settings: RunSettings): number {
  const fitting = Math.floor(
    (settings.memoryLimit ?? MEMORY_LIMIT) / (stages.clip.bytesPerRow ?? 1),
  );
  return settings.chunkSize ?? Math.max(1, Math.min(LARGEST_CHUNK, fitting));
}

async function begin(
  assembly: Assembly,
  random: Loop['random'],
  settings: RunSettings,
): Promise<SnapshotRun> {
  const { objective, data, validation, seed, nonPrivateLogs = false } = settings;
  const { stages, parts, epochOf } = assembly;
  const optimizer = stages.optimizer ?? settings.optimizer;
  if (!optimizer)
    throw new Error('There is no optimizer. Compile the model with one, or pass one.');
  const stepAt = (index: number, noiseMultiplier: number): Step => ({
    index,
    epoch: epochOf(index),
    noiseMultiplier,
    clipFactor: checkNumber('The clip factor', stages.clipSchedule?.(index) ?? 1, { above: 0 }),
    variables: assembly.variablesAt(index),
    optimizer,
  });

  const sums = sumsOf(assembly, stepAt(0, settings.noiseMultiplier ?? 1));
  const derivation = derive(assembly, sums.length);
  const account = planAccount(assembly, derivation, settings);
  for (const { noiseMultiplier } of account.planned) {
    checkedDeviations(stages.query ?? sharedBudget, sums, noiseMultiplier);
  }
  for (const part of parts) await part.verify?.(account.mechanism, settings.signal);
  const stateful = { assembly, objective, optimizer };
  if (settings.snapshot) await restoreSnapshot(stateful, settings.snapshot);
  account.open();
  for (const segment of settings.snapshot?.taken ?? []) {
    account.record(segment.noiseMultiplier, segment.steps);
  }

  const chunkSize = chunkSizeOf(assembly, settings);
  const loop: Loop = { assembly, account, objective, data, random, chunkSize };
  const hooks = parts.flatMap((part) => part.postprocess ?? []);
  let status: RunStatus = 'running';
  let [done, busy] = [stepsIn(account.taken), false];
  let plannedEpsilon: number | undefined;

  function finish(reason: RunStatus): void {
    if (status !== 'running') return;
    status = reason;
    if (reason === 'stopped' && done > 0) account.chargeInFull();
    if (reason === 'aborted' && done > 0) plannedEpsilon = account.plannedEpsilon();
    account.close();
    assembly.dispose();
  }

  /** Ends the run if its next step is not to be taken. */
  function checkNext(): void {
    if (done === assembly.steps) finish('completed');
    else if (!account.admits(account.multiplierAt(done))) finish('budget');
  }

  async function advance(): Promise<Logs> {
    const step = stepAt(done, account.multiplierAt(done));
    if (!account.admits(step.noiseMultiplier)) {
      throw new Error('The noise schedule changed between two steps, and left the budget.');
    }
    const collector = nonPrivateLogs ? nonPrivateCollector() : undefined;
    await takeStep(loop, step, collector?.inspect);
    done++;
    const values: Record<string, number> = {};
    if (done === account.steps || epochOf(done) > step.epoch) {
      if (validation) Object.assign(values, await validate(objective, validation, chunkSize));
      for (const hook of hooks) await hook.afterEpoch?.(step.epoch);
    }
    Object.assign(values, ...hooks.map((hook) => hook.logs?.()));
    const epsilon = account.epsilonLater();
    checkNext();
    return {
      ...values,
      step: done,
      steps: account.steps,
      epoch: step.epoch,
      get epsilon() {
        return epsilon();
      },
      ...(collector && { nonPrivate: collector.result() }),
    };
  }

  return {
    steps: account.steps,
    noiseMultiplier: account.noiseMultiplier,
    get status() {
      return status;
    },
    get epoch() {
      return epochOf(done);
    },
    async step() {
      // Two steps at once would share an index, and with it their noise.
      if (busy) throw new Error('A step is under way. Await each step before taking the next.');
      if (status !== 'running') return undefined;
      busy = true;
      try {
        return await advance();
      } catch (error) {
        finish('failed');
        throw error;
      } finally {
        busy = false;
      }
    },
    snapshot: () => takeSnapshot(stateful, account.taken),
    report: () =>
      reportOf(assembly, derivation, account, settings, {
        status,
        plannedEpsilon: status === 'running' ? account.plannedEpsilon() : plannedEpsilon,
        seeded: seed !== undefined,
        validated: validation !== undefined,
        nonPrivateLogs,
      }),
    end(reason = 'aborted') {
      if (busy) throw new Error('A step is under way. Await it before ending the run.');
      finish(reason);
    },
  };
}

/** Assembles, analyses and calibrates a run, and reserves its budget. No row is read. */
export async function startRun(settings: RunSettings): Promise<SnapshotRun> {
  const { objective, plugins, data, budget, noiseMultiplier, ledger, warn } = settings;
  // With a seed, a later run on the same ledger must still get noise of its own.
  const random = randomFromKey(createKey(settings.seed)).fork(ledger.commitments().length);
  const assembly = assemble({
    objective,
    plugins,
    data,
    budget: { epsilon: budget.epsilon ?? ledger.budget?.epsilon, delta: budget.delta },
    noiseMultiplier,
    warn,
    random: random.fork('plugins'),
    stepsFor: (perEpoch) =>
      settings.steps ?? Math.max(1, Math.ceil(settings.epochs! * perEpoch - 1e-9)),
  });
  try {
    const units = assembly.sampler.units ?? data.size;
    if (budget.delta >= 1 / units) {
      warn(
        `delta = ${budget.delta} is not below 1/N = 1/${units}. A guarantee that weak would allow ` +
          `publishing some records whole; choose delta well below ${(1 / units).toPrecision(1)}.`,
      );
    }
    return await begin(assembly, random, settings);
  } catch (error) {
    assembly.dispose();
    throw error;
  }
}
