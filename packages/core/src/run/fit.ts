import * as tf from '@tensorflow/tfjs';
import type { CheckpointStore } from '../checkpoint/store';
import type { PrivacyReport } from '../report/privacy-report';
import type { Logs } from './logs';
import { createProgress } from './progress';
import type { InnerRun } from './run';

/** Hooks named as in `model.fit`. They see nothing but {@link Logs}. */
export interface Callbacks {
  onTrainBegin?(): unknown;
  onEpochBegin?(epoch: number): unknown;
  /** `step` counts from 0 through the whole run. */
  onBatchBegin?(step: number): unknown;
  onBatchEnd?(step: number, logs: Logs): unknown;
  onEpochEnd?(epoch: number, logs: Logs): unknown;
  onTrainEnd?(): unknown;
}

/**
 * A TensorFlow.js callback. Its hooks are left out, or they would spoil type inference for {@link
 * Callbacks}.
 */
type StockCallback = Pick<tf.Callback, 'setParams'>;

/** How a run is watched and stopped. */
export interface WatchOptions {
  /** Plain hooks, or TensorFlow.js callbacks such as `tf.callbacks.earlyStopping()`. */
  readonly callbacks?: Callbacks | StockCallback | readonly (Callbacks | StockCallback)[];
  /** Whether to show progress. By default it is shown on a terminal only. */
  readonly progress?: boolean;
  /** Stops the run after the step under way. `fit` then resolves, so that ε is not lost. */
  readonly signal?: AbortSignal;
}

/** The errors that JavaScript itself raises for a mistake in a program. */
const PROGRAMMING_ERRORS = [TypeError, ReferenceError, SyntaxError];

/** The loop yields this often, so that timers, signal handlers and the page can run. */
const YIELD_MS = 30;

function yieldToHost(): Promise<void> {
  return new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(() => resolve()));
}

/**
 * TensorFlow.js's callbacks expect every log to be a number or a tensor, so they get no
 * `nonPrivate`.
 */
function logsFor(hook: Callbacks, logs: Logs): Logs {
  if (!logs.nonPrivate || !('setParams' in hook)) return logs;
  return Object.fromEntries(Object.entries(logs).filter(([name]) => name !== 'nonPrivate')) as Logs;
}

/** Drives a run to its end. */
export async function fit(
  run: InnerRun,
  model: tf.LayersModel | undefined,
  { callbacks = [], progress: wanted, signal }: WatchOptions,
  checkpoint?: CheckpointStore,
): Promise<PrivacyReport> {
  const hooks = [callbacks].flat() as Callbacks[];
  const emit = async (call: (hook: Callbacks) => unknown): Promise<void> => {
    for (const hook of hooks) await call(hook);
  };
  let logs: Logs | undefined;
  const progress = createProgress(run.steps, () => logs?.epsilon ?? 0, wanted);
  let interrupted = false;
  const stopWatching = checkpoint?.onInterrupt?.(() => (interrupted = true));
  try {
    if (model) model.stopTraining = false;
    for (const hook of hooks) if (model && hook instanceof tf.Callback) hook.setModel(model);
    await emit((hook) => hook.onTrainBegin?.());
    for (let yielded = performance.now(); run.status === 'running';) {
      const aborted = interrupted || signal?.aborted ? 'aborted' : null;
      const requests = await run.gather(model?.stopTraining ? 'stopped' : aborted);
      if (requests.some(Boolean)) {
        await run.stop(requests.includes('stopped') ? 'stopped' : 'aborted');
        break;
      }
      const [step, epoch] = [run.done, run.epoch];
      if (epoch !== logs?.epoch) await emit((hook) => hook.onEpochBegin?.(epoch));
      await emit((hook) => hook.onBatchBegin?.(step));
      const current = (logs = (await run.step())!);
      progress.update(current.step);
      await emit((hook) => hook.onBatchEnd?.(step, logsFor(hook, current)));
      if (run.epoch !== epoch || run.status !== 'running') {
        await emit((hook) => hook.onEpochEnd?.(epoch, logsFor(hook, current)));
      }
      if (performance.now() - yielded > YIELD_MS) {
        await yieldToHost();
        yielded = performance.now();
      }
    }
  } catch (error) {
    // A callback may throw on purpose, to stop the run because of what it saw, so that counts as an
    // abort. A programming error does not depend on the results, and counts as a failure.
    if (PROGRAMMING_ERRORS.some((kind) => error instanceof kind)) run.fail();
    else run.end();
    throw error;
  } finally {
    stopWatching?.();
    progress.end();
  }
  await emit((hook) => hook.onTrainEnd?.());
  return run.report();
}
