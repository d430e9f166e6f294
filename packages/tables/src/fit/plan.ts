// How one budget is divided between the estimate of a schema and the training that follows it.
import { type Mechanism, composeMechanisms } from '@privgrad/accounting';
import { type Ledger, type RunBudget, calibratePlan, spareDelta } from '@privgrad/core';
import { type CountTerms, countsMechanism, thresholdedCountsDefinition } from '../schema/event';

/** The noise of both releases. It depends on the settings and the ledger, never on the table. */
export interface TablePlan {
  readonly counts: CountTerms;
  readonly noiseMultiplier: number;
}

interface Sampling {
  readonly steps: number;
  readonly samplingRate: number;
}

export const ACCOUNTING_HELP = { definitions: [thresholdedCountsDefinition] };

/** The estimate gets this fraction of the 1/σ² that it could have if it took the whole budget. */
const SCHEMA_SHARE = 0.4;
/** Its chance of releasing a value of one row is at most these fractions of δ and of `spareDelta`. */
const EXPOSURE_SHARE = { ofDelta: 0.01, ofSpare: 0.1 };

/** The mechanism that the trainer will derive. If the two ever differ, the ledger refuses the run. */
export function trainingMechanism(
  noiseMultiplier: number,
  { steps, samplingRate }: Sampling,
): Mechanism {
  const step = {
    kind: 'poisson',
    samplingRate,
    event: { kind: 'gaussian', noiseMultiplier },
  } as const;
  return { adjacency: 'add-remove', event: { kind: 'repeated', count: steps, event: step } };
}

/** Finds the noise with which both releases fit as the ledger's next plan. It reserves nothing. */
export function planTable(ledger: Ledger, budget: RunBudget, sampling: Sampling): TablePlan {
  const exposure = Math.min(
    EXPOSURE_SHARE.ofDelta * Math.min(budget.delta, ledger.budget?.delta ?? 1),
    EXPOSURE_SHARE.ofSpare * spareDelta(ledger, budget.delta),
  );
  const calibrate = (mechanism: (noiseMultiplier: number) => Mechanism): number =>
    calibratePlan(ledger, budget, mechanism, ACCOUNTING_HELP);
  const alone = calibrate((noiseMultiplier) => countsMechanism({ noiseMultiplier, exposure }));
  const counts = { noiseMultiplier: alone / Math.sqrt(SCHEMA_SHARE), exposure };
  const noiseMultiplier = calibrate((sigma) =>
    composeMechanisms([countsMechanism(counts), trainingMechanism(sigma, sampling)]),
  );
  return { counts, noiseMultiplier };
}
