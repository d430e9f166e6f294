import { type Snapshot, takeSnapshot } from '../checkpoint/snapshot';
import type { BorrowedNames } from '../model/borrowed-names';
import { stepsIn } from '../plan/segments';
import type { PrivacyReport, RunStatus } from '../report/privacy-report';
import { gather } from '../step/workers';
import { afterStep, canAfford, takeScheduledStep } from './advance';
import type { Checkpointer } from './checkpointer';
import type { Logs } from './logs';
import type { PreparedRun } from './prepare';
import { reportOf } from './report';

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
  /** Ends the run after an error that no result caused, such as a programming error in a callback. */
  fail(): void;
  /** Collects a value from every worker, so that all of them can take the same decision. */
  gather<T>(value: T): Promise<T[]>;
  /** Copies the run's state. Call it only between steps, while the run is under way. */
  snapshot(): Promise<Snapshot>;
}

/**
 * The life of a run whose budget is reserved: its status, and its steps one at a time. A `restored`
 * run may turn out to have no step left.
 *
 * What an ended run is charged:
 * - Completed, out of budget or failed: the steps taken.
 * - Aborted: the steps taken; or the whole plan, if user code watched it under a ledger's cap.
 * - Stopped, resumed or with adaptive noise: the whole plan.
 *
 * A run with checkpoints that was aborted, or failed after a release, keeps its reservation open.
 */
export async function createRun(
  run: PreparedRun,
  checkpointer: Checkpointer,
  names: BorrowedNames,
  restored: boolean,
): Promise<InnerRun> {
  const { assembly, account, settings, workers } = run;
  const { steps, noiseMultiplier } = run.plan.stored;
  let status: RunStatus = 'running';
  let done = stepsIn(account.taken);
  let busy = false;
  /** The ε of the whole plan, noted when the run is aborted and before it gives budget back. */
  let plannedEpsilon: number | undefined;
  const save = (shown = status): Promise<void> =>
    checkpointer.save({ status: shown, plannedEpsilon });

  /** A stop that depends on the run's results is an adaptive choice, so it costs the whole plan. */
  function chargeForEnding(reason: RunStatus): void {
    if (done === 0) return;
    // User code that saw the model may have aborted the run because of it. A cap must hold even then.
    const maybeAdaptive = reason === 'aborted' && settings.watched && settings.ledger.budget;
    if (reason === 'stopped' || maybeAdaptive) account.chargeInFull();
    if (reason === 'aborted') plannedEpsilon = account.plannedEpsilon();
  }

  function finish(reason: RunStatus): void {
    if (status !== 'running') return;
    status = reason;
    chargeForEnding(reason);
    // A run that failed before any release has nothing to resume. With several workers, this one
    // cannot know that the others released nothing.
    const mayHaveReleased = account.taken.length > 0 || run.plan.resumed || workers;
    const resumable = reason === 'aborted' || (reason === 'failed' && mayHaveReleased);
    // A run that can be resumed keeps its reservation.
    if (!settings.checkpoint || !resumable) account.close();
    assembly.dispose();
  }

  /** Writes a checkpoint if one is due, and ends the run if it has no next step. */
  async function betweenSteps(): Promise<void> {
    let next: RunStatus = 'running';
    if (done === assembly.steps) next = 'completed';
    else if (!(await canAfford(run, done))) next = 'budget';
    if (next !== 'running' || checkpointer.isDue(done)) await save(next);
    if (next !== 'running') finish(next);
  }

  /** Lets one call work on the run at a time. Two steps at once would share an index and its noise. */
  async function exclusively<T>(work: () => Promise<T>): Promise<T | undefined> {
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

  async function step(): Promise<Logs> {
    const epoch = assembly.epochOf(done);
    const nonPrivate = await takeScheduledStep(run, done);
    done++;
    const values = await afterStep(run, done);
    const epsilon = account.lazyEpsilon();
    await betweenSteps();
    return {
      ...values,
      step: done,
      steps,
      epoch,
      get epsilon() {
        return epsilon();
      },
      ...(nonPrivate && { nonPrivate }),
    };
  }

  if (restored) await betweenSteps();
  return {
    steps,
    noiseMultiplier,
    get done() {
      return done;
    },
    get status() {
      return status;
    },
    get epoch() {
      return assembly.epochOf(done);
    },
    step: () => exclusively(step),
    checkpoint: () => exclusively(save),
    stop: (reason) =>
      exclusively(async () => {
        chargeForEnding(reason);
        await save(reason);
        finish(reason);
      }),
    fail: () => finish('failed'),
    gather: (value) => gather(workers, value),
    snapshot: () => takeSnapshot(run, account.taken),
    report: () => reportOf(run, { status, plannedEpsilon }),
    end(reason = 'aborted') {
      if (busy) throw new Error('A step is under way. Await it before ending the run.');
      finish(reason);
    },
  };
}
