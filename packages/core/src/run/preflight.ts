import { hashOf } from '../checkpoint/binary';
import { checkAgreement } from '../checkpoint/resume';
import { checkLoss } from '../model/check-loss';
import { checkRebuilt } from '../step/transforms';
import { checkUpdate } from '../step/update';
import { gatherResults } from '../step/workers';
import { clearForeignState } from '../tfjs/optimizer-state';
import { evaluate } from './evaluate';
import type { PreparedRun } from './prepare';

const FOREIGN_STATE =
  'The optimizer remembered the gradients of another model, which this guarantee would not cover, ' +
  'so its state was cleared. Give each model an optimizer of its own.';

/**
 * Tries the loss, the update and the validation data, with no row of the private data. Once they
 * have passed, it clears any optimizer state that came from another model.
 */
async function tryModel(run: PreparedRun): Promise<void> {
  const { assembly, objective, optimizer, firstStep } = run;
  const { validation, warn } = run.settings;
  checkLoss(objective, assembly.examples, warn);
  checkRebuilt(assembly, run.firstSums, firstStep);
  checkUpdate(objective, firstStep);
  if (validation) await evaluate(objective, validation, run.chunkSize);
  if (await clearForeignState(optimizer, objective.variables)) warn(FOREIGN_STATE);
}

/** Raises, before any budget is reserved, the errors that would otherwise come after a step. */
export async function preflight(run: PreparedRun): Promise<void> {
  const { assembly, workers } = run;
  const { resumed, stored } = run.plan;
  if (!resumed) await gatherResults(workers, () => tryModel(run));
  if (workers) {
    const { mechanism, noiseMultiplier, steps } = stored;
    const sampling = await hashOf([mechanism, noiseMultiplier, steps, assembly.sampler.divisor]);
    await checkAgreement(workers, { 'the sampling or the ledger': sampling });
  }
  // A resumed run was verified when it began. A Monte Carlo verifier must not get a second try.
  if (resumed) return;
  for (const part of assembly.parts) await part.verify?.(stored.mechanism, run.settings.signal);
}
