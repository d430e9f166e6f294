import { encodeCheckpoint } from '../checkpoint/format';
import { takeSnapshot } from '../checkpoint/snapshot';
import { artifactsOf } from '../checkpoint/store';
import type { PreparedRun } from './prepare';
import { type Outcome, reportOf } from './report';

const DEFAULT_SECONDS = 60;

/** Decides when a run needs a checkpoint, and writes it. */
export interface Checkpointer {
  /** Whether a checkpoint is needed after `done` steps. */
  isDue(done: number): boolean;
  /**
   * Writes one, if the run has a store and this is its first worker. `refused` marks a run that the
   * ledger turned down, so that the next attempt does not resume it.
   */
  save(outcome: Outcome, refused?: true): Promise<void>;
}

/** Makes the checkpointer of a run. */
export function createCheckpointer(run: PreparedRun): Checkpointer {
  const { assembly, account, objective, chunkSize, caveats, workers } = run;
  const { checkpoint: store, checkpointSteps } = run.settings;
  const { origin, identity, naming } = run.opening;
  let savedAt = performance.now();
  return {
    isDue(done) {
      // Adaptive noise may follow a score taken after the epoch, which a resumed run might not
      // reproduce. It would then replay a step with the same noise at another multiplier, and the two
      // releases together would reveal the gradient. So the choice is stored before it is used.
      const epochEnded = done > 0 && assembly.epochOf(done) > assembly.epochOf(done - 1);
      if (assembly.stages.noiseSchedule?.adaptive && epochEnded) return true;
      if (checkpointSteps) return done % checkpointSteps === 0;
      return performance.now() - savedAt > 1000 * (store?.seconds ?? DEFAULT_SECONDS);
    },
    async save(outcome, refused) {
      if (!store || (workers?.rank ?? 0) > 0) return;
      const snapshot = await takeSnapshot(run, account.taken);
      const secret = await encodeCheckpoint({
        ...{ origin, identity, naming, plan: run.plan.stored },
        ...{ chunkSize, caveats, refused, snapshot },
      });
      const model = await artifactsOf(objective);
      await store.save({ secret, model, report: reportOf(run, outcome) });
      savedAt = performance.now();
    },
  };
}
