import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';
import type { Account } from '../plan/run-budget';
import { standardAnalysis, stepsIn } from '../plan/analysis';
import type { Assembly } from '../plan/assemble';
import { bytesOf } from '../checkpoint/binary';
import type { RunDeclaration } from '../contracts/declarations';
import type { Objective } from '../contracts/model';
import type { Derivation } from '../plan/mechanism';
import { variableOf } from '../model/objective';
import { type PrivacyReport, type RunStatus, createReport } from './privacy-report';
import type { RunSettings } from '../run/settings';
import { formatEpsilon } from './statement';

export type { PrivacyReport, RunStatus };

/** Facts about a run that only its driver knows. */
export interface RunFacts {
  readonly status: RunStatus;
  /** The ε of the whole plan, if the run was charged for less. */
  readonly plannedEpsilon?: number;
  /** What undoes the guarantee. */
  readonly caveats: readonly string[];
  readonly validated: boolean;
}

/** The hash of the `weights.bin` that saving the model would write. */
function modelOf(objective: Objective): PrivacyReport['model'] {
  const weights =
    objective.kind === 'layers' ? objective.model.weights.map(variableOf) : objective.variables;
  const hash = sha256.create();
  for (const weight of weights) hash.update(bytesOf(weight.dataSync()));
  return { file: 'weights.bin', sha256: bytesToHex(hash.digest()) };
}

/** A callback may dispose the model when the run ends, and the report must not be lost with it. */
const isLive = ({ variables }: Objective): boolean => variables.every((v) => !v.isDisposed);

function noiseNote({ taken, plan, accountant }: Account): string {
  const steps = stepsIn(taken);
  const sigmas = (steps > 0 ? taken : [plan]).map(({ noiseMultiplier }) => noiseMultiplier);
  const [least, most] = [Math.min, Math.max].map((pick) =>
    Number(sigmas.reduce((a, b) => pick(a, b)).toPrecision(4)),
  );
  return (
    `${steps} step${steps === 1 ? '' : 's'} with noise multiplier ` +
    `${least === most ? least : `${least} to ${most}`}; ε is an upper bound from the ` +
    `${accountant.name} accountant.`
  );
}

/** What the sampler's rival would have cost at the same noise, if it names one. */
function comparisonNote(
  { sampler: { comparison } }: Assembly,
  { declaration }: Derivation,
  { taken, accountant }: Account,
  delta: number,
): string[] {
  if (!comparison || taken.length === 0) return [];
  const rival: RunDeclaration = { ...declaration, sampling: comparison.law, segments: taken };
  const compared = standardAnalysis.analyse(rival);
  if (!compared || accountant.refusal(compared) !== undefined) return [];
  return [
    `With ${comparison.name} and the same noise, this run would have cost ` +
      `ε = ${formatEpsilon(accountant.epsilon(compared, delta))}. That figure does not hold for this run.`,
  ];
}

/** Reports on a run as it stands. */
export function reportOf(
  assembly: Assembly,
  derivation: Derivation,
  account: Account,
  { ledger, budget: { delta }, objective, subject }: RunSettings,
  { status, plannedEpsilon = 0, caveats, validated }: RunFacts,
): PrivacyReport {
  const { sampler, parts } = assembly;
  const { noiseMultiplier, mechanism } = account.plan;
  const epsilon = account.epsilon();
  const limits = [
    validated && 'Validation data is treated as public: its scores have no noise.',
    // A search is charged in full, however its trials end.
    !ledger.trial &&
      plannedEpsilon > epsilon &&
      'The run is short of its plan. If it was stopped because of how the model looked, the ' +
        `guarantee is that of the whole plan, ε = ${formatEpsilon(plannedEpsilon)}.`,
  ];
  return createReport(ledger, {
    epsilon,
    delta,
    noiseMultiplier,
    steps: stepsIn(account.taken),
    samplingRate: sampler.law.kind === 'poisson' ? sampler.law.rate : undefined,
    status,
    subject: subject && { target: subject.target, dataset: subject.dataset },
    model: isLive(objective) ? modelOf(objective) : undefined,
    entry: account.entry,
    facts: {
      unit: sampler.unit,
      wording: sampler.wording,
      adjacency: mechanism.adjacency,
      covers: 'the weights after every step',
      how: [
        noiseNote(account),
        ...sampler.notes,
        ...parts.flatMap((part) => part.notes ?? []),
        ...comparisonNote(assembly, derivation, account, delta),
      ],
      caveats,
      limits: limits.flatMap((limit) => limit || []),
    },
  });
}
