// A job is one command line that spends budget. It may take several processes to finish, and it is
// charged once: each step is stored before the next begins, and every step can be repeated.
import { randomBytes } from 'node:crypto';
import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { BudgetError, type FullLedger, type PrivacyReport } from '@privgrad/core';
import type { TableJob } from '@privgrad/tables';
import { type Spending, findLedger, ledgerAt } from './budget';
import type { Outcome, Warn } from './outcome';
import { FailedJobError, Interruption, BlockedJobError } from './errors';
import { realPath, writeError } from './files';
import { dashed } from './flags';
import type { Files } from './publish';
import { type JobState, type StateFolder, openState, readJob, sha256 } from './state';

/** What the training of a job is given. */
export interface Job extends TableJob {
  /** The state folder, in which files may be drafted. */
  readonly folder: string;
  /** Names the flags, or {@link DATA}, that a rerun may change and still resume this job. */
  allowChanges(names: readonly string[]): void;
  /** Throws unless the run took all its steps. */
  checkFinished(report: PrivacyReport): void;
}

/** The parts of a command that differ between `train` and `forecast`. */
interface Task {
  /** The state folder. */
  readonly place: string;
  /** Describes the command on the ledger. */
  readonly description: string;
  /** The flags that decide what is released. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** A hash of the data as it was read. */
  readonly data: string;
  /** Throws unless the outputs can be written, over existing files if `replacing`. */
  checkOutputs(replacing: boolean): void;
  /** Spends the budget, and gives the files that may be published. */
  train(job: Job): Promise<Files>;
  /** Writes the outputs. It may run more than once. */
  deliver(files: Files): Promise<Outcome>;
}

/** The key of the data's hash in a job's identity, as messages name it. */
export const DATA = 'the data';
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** npx forwards a Ctrl-C that the terminal has sent here too, so signals this close count as one. */
const DUPLICATE_SIGNAL_MS = 1000;
const NOTHING_SPENT = 'Nothing was spent.';
const RESUMES = 'The same command resumes this run, and pays nothing more.';

/** Whether a job has trained its model, so that the outputs that exist may be its own. */
export const hasTrained = (place: string): boolean => readJob(place)?.result !== undefined;

/** Whether the ledger has any entry of this job. */
const isOnLedger = (ledger: FullLedger | undefined, { note }: JobState): boolean =>
  ledger?.records().some((record) => record.note === note) ?? false;

/** The process may have died after charging the ledger but before noting it, so both are checked. */
const isCharged = (job: JobState): boolean =>
  job.charged || (job.ledger !== undefined && isOnLedger(findLedger(job.ledger), job));

/** Hashes all that decides what the job releases: each flag, the ledger's path and the data. */
function identityOf({ settings, data }: Task, ledger?: string): Record<string, string> {
  const flags = Object.entries({ ...settings, ledger }).map(([name, value]) => [
    `--${dashed(name)}`,
    sha256(JSON.stringify(value ?? null)),
  ]);
  return { ...Object.fromEntries(flags), [DATA]: data };
}

/**
 * Guarantee: a job resumes only with the same data, settings and ledger. Its keys replay the same
 * noise, and the same noise on other data would reveal the difference between the two exactly.
 */
function checkResumable(job: JobState, identity: JobState['identity'], place: string): void {
  const anew = `delete ${place} to start a new run, which spends budget of its own`;
  const changed = Object.keys(identity).filter(
    (name) => job.identity[name] !== identity[name] && !job.changeable?.includes(name),
  );
  const shown = (name: string): string => {
    const old = job.flags?.[name];
    return old === undefined ? name : `${name} (it was ${old})`;
  };
  if (changed.length > 0) {
    throw new BlockedJobError(
      `${place} holds an unfinished run (${job.note}), and these have changed since: ` +
        `${changed.map(shown).join(', ')}. Undo the change to resume it at no further cost, or ${anew}.`,
    );
  }
  if (job.ledger !== undefined && !isOnLedger(findLedger(job.ledger), job)) {
    throw new BlockedJobError(
      `${place} holds an unfinished run that was charged to ${job.ledger}, but that ledger no ` +
        `longer has the charge. Restore the ledger, or ${anew}.`,
    );
  }
}

function newJob(task: Task, identity: JobState['identity'], ledger?: string): JobState {
  const [id, key] = [16, 32].map((bytes) => randomBytes(bytes).toString('hex'));
  const note = `${task.description}, job ${id.slice(0, 12)}`;
  const plain = Object.entries({ ...task.settings, ledger }).flatMap(([name, value]) =>
    Object(value) === value ? [] : [[`--${dashed(name)}`, String(value ?? 'not given')]],
  );
  return { id, note, key, ledger, identity, flags: Object.fromEntries(plain), charged: false };
}

/** The stored job or, if none has been charged, a new one. */
function openJob(task: Task, state: StateFolder, ledger?: string): JobState {
  const identity = identityOf(task, ledger);
  const stored = state.read();
  if (stored && isCharged(stored)) {
    checkResumable(stored, identity, task.place);
    return { ...stored, identity };
  }
  return newJob(task, identity, ledger);
}

/** Turns the first signal into an orderly stop. A later one ends the process at once. */
function watchSignals(): { signal: AbortSignal; end(): void } {
  const controller = new AbortController();
  let firstAt: number | undefined;
  function stop(name: (typeof SIGNALS)[number]): void {
    const exitCode = 128 + constants.signals[name];
    if (performance.now() - (firstAt ??= performance.now()) > DUPLICATE_SIGNAL_MS)
      process.exit(exitCode);
    controller.abort(new Interruption('Interrupted.', exitCode));
  }
  for (const name of SIGNALS) process.on(name, stop);
  return { signal: controller.signal, end: () => SIGNALS.forEach((n) => process.off(n, stop)) };
}

/** Trains, unless an earlier process has, and gives the files to publish. */
async function resultOf(
  task: Task,
  state: StateFolder,
  opened: JobState,
  { ledger, signal }: Pick<Job, 'ledger' | 'signal'>,
): Promise<Files> {
  let job = opened;
  const update = (changes: Partial<JobState>): void => state.write((job = { ...job, ...changes }));
  update({});
  if (!job.result) {
    const files = await task.train({
      ...{ id: job.id, note: job.note, key: job.key!, folder: task.place, ledger, signal },
      checkpoint: state.checkpoints(job),
      get progress() {
        return job.progress;
      },
      saveProgress: (progress) => update({ progress }),
      onCharged: () => void (job.charged || update({ charged: true })),
      allowChanges: (changeable) => update({ changeable }),
      checkFinished({ status }) {
        if (status !== 'completed') throw signal.reason ?? new Error(`The run ended as ${status}.`);
      },
    });
    const result = Object.entries(files).map(([name, bytes]) => [name, bytes.toString('base64')]);
    update({ result: Object.fromEntries(result), key: undefined, progress: undefined });
  }
  const stored = Object.entries(job.result!);
  return Object.fromEntries(stored.map(([name, text]) => [name, Buffer.from(text, 'base64')]));
}

/**
 * Another process may charge the ledger after this job has calibrated its noise, and before it has
 * reserved its budget. Nothing has then been spent, so a new job is calibrated to what is left.
 */
async function resultWithReplanning(
  task: Task,
  state: StateFolder,
  opened: JobState,
  context: Pick<Job, 'ledger' | 'signal'>,
): Promise<Files> {
  const lines = (): string => JSON.stringify(context.ledger.records());
  for (let job = opened; ; job = newJob(task, job.identity, job.ledger)) {
    const before = lines();
    try {
      return await resultOf(task, state, job, context);
    } catch (error) {
      const wasOvertaken = !isOnLedger(context.ledger, job) && lines() !== before;
      if (!(error instanceof BudgetError && wasOvertaken)) throw error;
    }
  }
}

/** Names an unfinished run that holds budget on the ledger: the user may have meant to resume it. */
function unfinishedOn(folder: string | undefined): string {
  const records = (folder === undefined ? undefined : findLedger(folder))?.records() ?? [];
  const note = records.findLast((record) => record.open && record.note)?.note;
  return note ? ` An unfinished run holds part of the ledger (${note}).` : '';
}

/** Deletes the state unless a rerun needs it, and adds to the error whether budget was spent. */
function handleFailure(cause: unknown, state: StateFolder, flags: Spending, place: string): Error {
  const error = writeError(flags.ledger ?? place, cause) as Error;
  let charged: boolean;
  try {
    const job = state.read();
    charged = job !== undefined && isCharged(job);
    if (!charged || error instanceof FailedJobError) state.remove();
  } catch {
    // The state or the ledger cannot be read or written, so nothing is claimed about either.
    return error;
  } finally {
    state.release();
  }
  if (error instanceof FailedJobError || error instanceof BlockedJobError) return error;
  // A BudgetError's message says that nothing was spent, which is untrue of a job charged earlier.
  const problem =
    error instanceof BudgetError
      ? `${error.detail ?? error.message}${unfinishedOn(flags.ledger)}`
      : error.message;
  error.message = `${problem} ${charged ? RESUMES : NOTHING_SPENT}`;
  return error;
}

/** Runs a command that spends budget, or resumes it. The state is deleted after the printing. */
export async function runJob(task: Task, flags: Spending, warn: Warn): Promise<Outcome> {
  const state = openState(task.place);
  const { signal, end } = watchSignals();
  try {
    const job = openJob(task, state, flags.ledger && realPath(flags.ledger));
    // Another process may have finished the same command since the first check.
    task.checkOutputs(job.result !== undefined);
    const ledger = ledgerAt(flags, warn);
    if (isCharged(job)) warn(`resuming the unfinished run in ${task.place}.`);
    await setImmediate();
    signal.throwIfAborted();
    const outcome = await task.deliver(
      await resultWithReplanning(task, state, job, { ledger, signal }),
    );
    if (flags.seed !== undefined) warn('--seed lets others remove the noise. Do not publish this.');
    return { ...outcome, finish: () => state.remove() };
  } catch (error) {
    throw handleFailure(error, state, flags, task.place);
  } finally {
    end();
  }
}
