import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';
import { bytesOf } from '../checkpoint/binary';
import type { RunDeclaration } from '../contracts/declarations';
import type { Objective } from '../contracts/model';
import { standardAnalysis } from '../plan/analysis';
import { stepsIn } from '../plan/segments';
import { type PrivacyReport, type RunStatus, createReport } from '../report/privacy-report';
import { formatEpsilon } from '../report/statement';
import { variableOf } from '../tfjs/layers';
import type { PreparedRun } from './prepare';

/** How a run stands, or how it ended. */
export interface Outcome {
  readonly status: RunStatus;
  /** For an aborted run: the ε that its whole plan would have cost. */
  readonly plannedEpsilon?: number;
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

function noiseNote({ account: { taken }, plan: { stored, accountant } }: PreparedRun): string {
  const steps = stepsIn(taken);
  const sigmas = (steps > 0 ? taken : [stored]).map(({ noiseMultiplier }) => noiseMultiplier);
  const [least, most] = [Math.min, Math.max].map((pick) =>
    Number(sigmas.reduce((a, b) => pick(a, b)).toPrecision(4)),
  );
  return (
    `${steps} step${steps === 1 ? '' : 's'} with noise multiplier ` +
    `${least === most ? least : `${least} to ${most}`}; ε is an upper bound from the ` +
    `${accountant.name} accountant.`
  );
}

/** What the same noise would have cost under the sampler's `comparison` law, if it names one. */
function comparisonNote(
  { assembly, runMechanism: derivation, account, plan }: PreparedRun,
  delta: number,
): string[] {
  const { comparison } = assembly.sampler;
  const [{ declaration }, { taken }, { accountant }] = [derivation, account, plan];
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
export function reportOf(run: PreparedRun, outcome: Outcome): PrivacyReport {
  const { account, objective, caveats } = run;
  const { sampler, parts } = run.assembly;
  const {
    ledger,
    subject,
    validation,
    budget: { delta },
  } = run.settings;
  const { noiseMultiplier, mechanism } = run.plan.stored;
  const { status } = outcome;
  const plannedEpsilon =
    status === 'running' ? account.plannedEpsilon() : (outcome.plannedEpsilon ?? 0);
  const epsilon = account.epsilon();
  const limits = [
    validation && 'Validation data is treated as public: its scores have no noise.',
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
        noiseNote(run),
        ...sampler.notes,
        ...parts.flatMap((part) => part.notes ?? []),
        ...comparisonNote(run, delta),
      ],
      caveats,
      limits: limits.flatMap((limit) => limit || []),
    },
  });
}
