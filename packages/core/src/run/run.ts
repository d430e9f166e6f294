import { BudgetError } from '../contracts/errors';
import { planAccount } from '../plan/run-budget';
import { stepsIn } from '../plan/analysis';
import { checkBackend } from '../ops/check-backend';
import { type Assembly, assemble } from '../plan/assemble';
import { type BorrowedNames, borrowNames } from '../model/borrowed-names';
import { checkLoss } from '../model/check-loss';
import { hashOf } from '../checkpoint/binary';
import { encodeCheckpoint } from '../checkpoint/format';
import { type Opening, checkAgreement, openRun } from '../checkpoint/resume';
import { artifactsOf } from '../checkpoint/store';
import { chunkSizeFor } from '../step/chunks';
import type { Step } from '../contracts/step';
import { type Logs, nonPrivateCollector } from './logs';
import { type Loop, sumsOf, takeStep } from '../step/loop';
import { derive } from '../plan/mechanism';
import { claimOptimizer, clearForeignState } from '../model/optimizer-state';
import { checkedDeviations, sharedBudget } from '../step/query';
import { type SecureRandom, randomFromKey } from '../step/random';
import { type PrivacyReport, type RunStatus, reportOf } from '../report/run-report';
import type { RunSettings } from './settings';
import { type Snapshot, restoreSnapshot, takeSnapshot } from '../checkpoint/snapshot';
import { LOGGED, SEEDED } from '../report/statement';
import { checkRebuilt } from '../step/transforms';
import { checkUpdate } from '../step/update';
import { checkNumber } from '../contracts/options';
import { evaluate } from './evaluate';
import { followFirst, gather, gatherResults } from '../step/workers';

/** A run that is driven one step at a time. */
export interface Run {
  /** The most steps that it will take. */
  readonly steps: number;
  /** The steps taken, those before a checkpoint included. */
  readonly done: number;
  readonly noiseMultiplier: number;
  readonly status: RunStatus;
  /** The epoch of the next step, from 0. */
  readonly epoch: number;
  /** Takes one step. Once the run has ended it does nothing, and gives `undefined`. */
  step(): Promise<Logs | undefined>;
  /** Writes a checkpoint now, if the run has a place for them and is under way. */
  checkpoint(): Promise<void>;
  /** The guarantee so far. */
  report(): PrivacyReport;
  /**
   * Ends the run, frees its tensors and gives back its unspent budget. If the decision to stop was
   * made by looking at the model or the logs, pass `stopped`: then the whole plan is charged. A run
   * with checkpoints can be resumed, so it keeps its reservation, as does any under a ledger's cap.
   */
  end(reason?: 'aborted' | 'stopped'): void;
}

/** A run, with what only the core may ask of it. */
export interface InnerRun extends Run {
  /** As `end`, with a last checkpoint that says how the run ended and what that cost. */
  stop(reason: 'aborted' | 'stopped'): Promise<void>;
  /** Ends the run after an error outside it that no result decided, such as a slip in a callback. */
  fail(): void;
  /** Every worker's value, so that they can act as one. */
  gather<T>(value: T): Promise<T[]>;
  /** Only between steps, and only while the run is under way. */
  snapshot(): Promise<Snapshot>;
}

const CHECKPOINT_SECONDS = 60;
const FOREIGN_STATE =
  'The optimizer remembered the gradients of another model, which this guarantee would not cover, ' +
  'so its state was cleared. Give each model an optimizer of its own.';

async function begin(
  assembly: Assembly,
  random: SecureRandom,
  { origin, identity, naming, saved, workers }: Opening,
  settings: RunSettings,
  names: BorrowedNames,
): Promise<InnerRun> {
  const {
    objective,
    data,
    validation,
    checkpoint,
    checkpointSteps,
    nonPrivateLogs = false,
  } = settings;
  const { stages, parts, epochOf } = assembly;
  const optimizer = stages.optimizer ?? settings.optimizer;
  if (!optimizer)
    throw new Error('There is no optimizer. Compile the model with one, or pass one.');
  const clipFactorAt = (index: number): number =>
    checkNumber('The clip factor', stages.clipSchedule?.(index) ?? 1, { above: 0 });
  const stepAt = (index: number, noiseMultiplier: number, clipFactor: number): Step => ({
    index,
    epoch: epochOf(index),
    worker: workers?.rank ?? 0,
    noiseMultiplier,
    clipFactor,
    variables: assembly.variablesAt(index),
    optimizer,
  });

  const firstStep = stepAt(0, settings.noiseMultiplier ?? 1, clipFactorAt(0));
  const sums = sumsOf(assembly, firstStep);
  const derivation = derive(assembly, sums.length);
  const account = planAccount(assembly, derivation, settings, saved?.plan);
  const { plan } = account;
  const { steps } = plan;
  for (const { noiseMultiplier } of account.planned) {
    checkedDeviations(stages.query ?? sharedBudget, sums, noiseMultiplier);
  }
  const chunkSize =
    saved?.chunkSize ??
    settings.chunkSize ??
    chunkSizeFor(assembly.sampler.divisor, stages.clip.bytesPerRow, settings.memoryLimit);
  if (!saved) {
    await gatherResults(workers, async () => {
      checkLoss(objective, assembly.examples, settings.warn);
      checkRebuilt(assembly, sums, firstStep);
      checkUpdate(objective, firstStep);
      // Validation data that the model cannot score must not fail once the budget is spent.
      if (validation) await evaluate(objective, validation, chunkSize);
      if (await clearForeignState(optimizer, objective.variables)) settings.warn(FOREIGN_STATE);
    });
  }
  if (workers) {
    const sampling = [plan.mechanism, plan.noiseMultiplier, steps, assembly.sampler.divisor];
    await checkAgreement(workers, { 'the sampling or the ledger': await hashOf(sampling) });
  }
  // A resumed run has been verified, and a verifier that draws samples must not get a second try.
  if (!saved) for (const part of parts) await part.verify?.(plan.mechanism, settings.signal);

  const stateful = { assembly, objective, optimizer };
  const streams = {
    sampling: random.fork(`sampling ${workers?.rank ?? 0}`),
    noise: random.fork('noise'),
  };
  const loop: Loop = { assembly, account, objective, data, streams, chunkSize, workers };
  // A schedule may follow what one worker alone has seen, such as a score. The first one's holds.
  const scheduled = stages.noiseSchedule || stages.clipSchedule ? workers : undefined;
  const hooks = parts.flatMap((part) => part.postprocess ?? []);
  let status: RunStatus = 'running';
  let [done, busy] = [0, false];
  let savedAt = performance.now();
  let plannedEpsilon: number | undefined;

  const caveats = [
    ...new Set([
      ...(origin.seeded ? [SEEDED] : []),
      ...(nonPrivateLogs ? [LOGGED] : []),
      ...(settings.caveats ?? []),
      ...(saved?.caveats ?? []),
    ]),
  ];
  const report = (shown = status): PrivacyReport =>
    reportOf(assembly, derivation, account, settings, {
      status: shown,
      plannedEpsilon: shown === 'running' ? account.plannedEpsilon() : plannedEpsilon,
      caveats,
      validated: validation !== undefined,
    });

  async function save(shown = status, refused?: true): Promise<void> {
    if (!checkpoint || (workers?.rank ?? 0) > 0) return;
    const snapshot = await takeSnapshot(stateful, account.taken);
    const secret = await encodeCheckpoint({
      origin,
      identity,
      naming,
      plan,
      chunkSize,
      caveats,
      refused,
      snapshot,
    });
    await checkpoint.save({ secret, model: await artifactsOf(objective), report: report(shown) });
    savedAt = performance.now();
  }

  function charge(reason: RunStatus): void {
    // Whoever watched the run may have aborted it for what it showed, and a cap must hold even then.
    const steered = reason === 'aborted' && settings.watched && settings.ledger.budget;
    if ((reason === 'stopped' || steered) && done > 0) account.chargeInFull();
    if (reason === 'aborted' && done > 0) plannedEpsilon = account.plannedEpsilon();
  }

  function finish(reason: RunStatus): void {
    if (status !== 'running') return;
    status = reason;
    charge(reason);
    // A run that fails before its first release has nothing to resume. Another worker may have.
    const begun = account.taken.length > 0 || saved || workers;
    if (!checkpoint || !(reason === 'aborted' || (reason === 'failed' && begun))) account.close();
    assembly.dispose();
  }

  /** Writes a checkpoint if one is due, and ends the run if its next step is not to be taken. */
  async function settle(): Promise<void> {
    const fits = (): boolean => account.admits(account.multiplierAt(done));
    let next: RunStatus = 'running';
    if (done === assembly.steps) next = 'completed';
    else if (!(await followFirst(scheduled, fits))) next = 'budget';
    const due = checkpointSteps
      ? done % checkpointSteps === 0
      : performance.now() - savedAt > 1000 * (checkpoint?.seconds ?? CHECKPOINT_SECONDS);
    // A score after an epoch may not repeat, and a replayed step must not get its noise at another
    // multiplier: the two releases together would give the gradient away.
    const steered = stages.noiseSchedule?.adaptive && done > 0 && epochOf(done) > epochOf(done - 1);
    if (due || steered || next !== 'running') await save(next);
    if (next !== 'running') finish(next);
  }

  /** Two steps at once would share an index, and with it their noise. */
  async function alone<T>(work: () => Promise<T>): Promise<T | undefined> {
    if (busy) throw new Error('A step is under way. Await each step before taking the next.');
    if (status !== 'running') return undefined;
    busy = true;
    try {
      return await names.during(work);
    } catch (error) {
      finish('failed');
      throw error;
    } finally {
      busy = false;
    }
  }

  async function advance(): Promise<Logs> {
    const [noiseMultiplier, clipFactor] = await followFirst(scheduled, () => [
      account.multiplierAt(done),
      clipFactorAt(done),
    ]);
    const step = stepAt(done, noiseMultiplier, clipFactor);
    if ((await gatherResults(scheduled, () => account.admits(noiseMultiplier))).includes(false)) {
      throw new Error('The noise schedule changed between two steps, and left the budget.');
    }
    const collector = nonPrivateLogs ? nonPrivateCollector() : undefined;
    await takeStep(loop, step, collector?.inspect);
    done++;
    const values: Record<string, number> = {};
    if (done === steps || epochOf(done) > step.epoch) {
      await gatherResults(workers, async () => {
        if (validation) Object.assign(values, await evaluate(objective, validation, chunkSize));
        for (const hook of hooks) await hook.afterEpoch?.(step.epoch);
      });
    }
    Object.assign(values, ...hooks.map((hook) => hook.logs?.()));
    const epsilon = account.epsilonLater();
    await settle();
    return {
      ...values,
      step: done,
      steps,
      epoch: step.epoch,
      get epsilon() {
        return epsilon();
      },
      ...(collector && { nonPrivate: collector.result() }),
    };
  }

  // The key is stored first: a crash just after reserving would otherwise lose that budget.
  if (!saved) await save();
  try {
    account.open(origin.id, caveats);
  } catch (error) {
    // The ledger has changed, so the next attempt must plan anew.
    if (!saved && error instanceof BudgetError) await save(status, true);
    throw error;
  }
  claimOptimizer(optimizer, objective.variables);
  // The process may have taken steps after its last checkpoint, so charge the whole plan.
  if (saved) account.chargeInFull();
  const snapshot = saved?.snapshot ?? settings.snapshot;
  if (snapshot) {
    for (const segment of snapshot.taken) account.record(segment.noiseMultiplier, segment.steps);
    done = stepsIn(account.taken);
    await restoreSnapshot(stateful, snapshot);
    // A new caveat must be stored before a step makes it true.
    if (saved && caveats.length > (saved.caveats?.length ?? 0)) await save();
    await settle();
  }

  return {
    steps,
    noiseMultiplier: plan.noiseMultiplier,
    get done() {
      return done;
    },
    get status() {
      return status;
    },
    get epoch() {
      return epochOf(done);
    },
    step: () => alone(advance),
    checkpoint: () => alone(save),
    stop: (reason) =>
      alone(async () => {
        charge(reason);
        await save(reason);
        finish(reason);
      }),
    fail: () => finish('failed'),
    gather: (value) => gather(workers, value),
    snapshot: () => takeSnapshot(stateful, account.taken),
    report: () => report(),
    end(reason = 'aborted') {
      if (busy) throw new Error('A step is under way. Await it before ending the run.');
      finish(reason);
    },
  };
}

async function assembleAndBegin(
  settings: RunSettings,
  opening: Opening,
  names: BorrowedNames,
): Promise<InnerRun> {
  const { objective, plugins, data, budget, noiseMultiplier, ledger, warn } = settings;
  const random = randomFromKey(opening.origin.key).fork(opening.origin.stream);
  const assembly = assemble({
    objective,
    plugins: plugins.map(names.adapt),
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
        `delta = ${budget.delta} is not below 1/N, where N is the number of protected records. A ` +
          'guarantee that weak would allow publishing some of them whole; choose a far smaller delta.',
      );
    }
    return await begin(assembly, random, opening, settings, names);
  } catch (error) {
    assembly.dispose();
    throw error;
  }
}

/** Assembles, analyses and calibrates a run, and reserves its budget. */
export async function startRun(settings: RunSettings): Promise<InnerRun> {
  await checkBackend();
  const opening = await openRun(settings);
  const names = borrowNames(settings.objective, opening.naming?.names);
  return names.during(() => assembleAndBegin(settings, opening, names));
}
