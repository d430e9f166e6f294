import { epsilonToJson } from '@privgrad/accounting';
import type { Account, AccountSettings } from './account';
import { standardAnalysis, stepsIn } from './analysis';
import type { Assembly } from './assemble';
import type { RunDeclaration } from './contracts/declarations';
import { type LedgerEntry, total } from './ledger';
import type { Derivation } from './mechanism';
import { type StatementFacts, statementOf } from './statement';

/** Why a run ended, or `running` if it has not. */
export type RunStatus = 'running' | 'completed' | 'budget' | 'aborted' | 'stopped' | 'failed';

/** The guarantee of a trained model. Everything in it may be published. */
export interface PrivacyReport {
  /** An upper bound for everything on the ledger. In JSON, Infinity is the string "Infinity". */
  readonly epsilon: number;
  readonly delta: number;
  /** The noise's standard deviation over the sensitivity, before any schedule. */
  readonly noiseMultiplier: number;
  /** The steps that this run took. */
  readonly steps: number;
  /** The chance that a unit is in a batch, under Poisson sampling. */
  readonly samplingRate?: number;
  readonly status: RunStatus;
  /** The guarantee and its assumptions, in words. */
  readonly statement: string;
  /** The ledger's entries, from which ε can be recomputed. */
  readonly entries: readonly LedgerEntry[];
}

/** Facts about a run that only its driver knows. */
export type RunFacts = Pick<StatementFacts, 'caveats' | 'validated'> & {
  readonly status: RunStatus;
  /** The ε of the whole plan, if the run was charged for less. */
  readonly plannedEpsilon?: number;
};

/** Reports on a run as it stands. */
export function reportOf(
  { sampler, parts }: Assembly,
  { declaration }: Derivation,
  account: Account,
  { ledger, budget: { delta } }: AccountSettings,
  facts: RunFacts,
): PrivacyReport {
  const { taken, accountant } = account;
  const { noiseMultiplier, mechanism } = account.plan;
  const entries = ledger.entries();
  const epsilon = account.epsilon();
  const steps = stepsIn(taken);
  const sigmas = steps > 0 ? taken.map((segment) => segment.noiseMultiplier) : [noiseMultiplier];
  const rival: RunDeclaration | undefined = sampler.comparison && {
    ...declaration,
    sampling: sampler.comparison.law,
    segments: taken,
  };
  const compared = rival && steps > 0 ? standardAnalysis.analyse(rival) : undefined;
  const labels = entries.map(({ label }) => label);
  if (steps > 0) labels.splice(labels.lastIndexOf('training'), 1);
  const report: PrivacyReport = {
    epsilon,
    delta,
    noiseMultiplier,
    steps,
    samplingRate: sampler.law.kind === 'poisson' ? sampler.law.rate : undefined,
    status: facts.status,
    entries,
    statement: statementOf({
      ...facts,
      caveats: [...facts.caveats, ...entries.flatMap(({ caveats = [] }) => caveats)],
      epsilon,
      delta,
      steps,
      adjacency: (entries.length > 0 ? total(entries) : mechanism).adjacency,
      unit: sampler.unit,
      noise: [sigmas.reduce((a, b) => Math.min(a, b)), sigmas.reduce((a, b) => Math.max(a, b))],
      accountant: accountant.name,
      notes: [...sampler.notes, ...parts.flatMap((part) => part.notes ?? [])],
      earlier: labels,
      comparison:
        compared && accountant.refusal(compared) === undefined
          ? { name: sampler.comparison!.name, epsilon: accountant.epsilon(compared, delta) }
          : undefined,
    }),
  };
  return Object.defineProperty(report, 'toJSON', {
    value(this: PrivacyReport): object {
      return {
        format: 'privgrad-report',
        version: 1,
        ...this,
        epsilon: epsilonToJson(this.epsilon),
      };
    },
  });
}
