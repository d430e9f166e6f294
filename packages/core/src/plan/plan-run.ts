import type { Accountant, Mechanism } from '@privgrad/accounting';
import type { Segment } from '../contracts/declarations';
import { withCode } from '../contracts/errors';
import { TRAINING_LABEL } from '../contracts/labels';
import type { AccountingHelp, Ledger, LedgerEntry } from '../contracts/ledger';
import { checkNumber } from '../contracts/options';
import type { Budget } from '../contracts/plugin';
import { type Subject, trainingName } from '../contracts/subject';
import { type RunBudget, limitsOf } from '../ledger/budget';
import { checkUnits } from '../ledger/entries';
import { composeEntries, nextPlanNumber } from '../ledger/plans';
import { adaptiveNoise } from './adaptive-noise';
import type { Assembly } from './assemble';
import { fixedNoise } from './fixed-noise';
import type { RunMechanism } from './mechanism';
import type { NoisePolicy } from './noise-policy';
import { appendSteps, stepsIn } from './segments';

/** The user's privacy settings. */
export interface PrivacySettings {
  readonly budget: RunBudget;
  readonly noiseMultiplier?: number;
  readonly ledger: Ledger;
  readonly accountant?: Accountant;
  readonly subject?: Subject;
  readonly note?: string;
}

/** The part of a plan that checkpoints store. A resumed run keeps it, even if the ledger has grown. */
export interface StoredPlan {
  /** The base multiplier, before any schedule. */
  readonly noiseMultiplier: number;
  /** The most steps that the budget allows. */
  readonly steps: number;
  /** What is reserved on the ledger. */
  readonly mechanism: Mechanism;
  /** The ledger's other entries when the run began. */
  readonly earlier: readonly LedgerEntry[];
  /** The plan number of the run's own entry, if it passed the ledger's filter. */
  readonly number?: number;
}

/** How much noise a run adds, for how many steps, and what it will put on the ledger. */
export interface RunPlan {
  readonly stored: StoredPlan;
  readonly resumed: boolean;
  readonly policy: NoisePolicy;
  readonly entry: LedgerEntry;
  /** The run's own limit on the ledger's total, if it has one. */
  readonly limit?: Required<Budget>;
  readonly help: AccountingHelp;
  readonly accountant: Accountant;
  /** The noise multiplier of a step, with the schedule applied. */
  multiplierAt(step: number): number;
}

function scheduleFactor({ stages: { noiseSchedule } }: Assembly, step: number): number {
  if (!noiseSchedule) return 1;
  return checkNumber("The noise schedule's factor", noiseSchedule.factor(step), { above: 0 });
}

/** Reads the schedule once, and gives the run's steps as a function of the base multiplier. */
function scheduledSegments(assembly: Assembly): (noiseMultiplier: number) => Segment[] {
  const { steps, stages } = assembly;
  const factors: Segment[] = [];
  if (!stages.noiseSchedule) appendSteps(factors, 1, steps);
  else
    for (let step = 0; step < steps; step++) appendSteps(factors, scheduleFactor(assembly, step));
  return (sigma) => factors.map((s) => ({ ...s, noiseMultiplier: sigma * s.noiseMultiplier }));
}

function checkAccountable(accountant: Accountant, all: Mechanism, { plugins }: Assembly): void {
  const refusal = accountant.refusal(all);
  if (refusal === undefined) return;
  const names = plugins.map(({ name }) => name).join(', ');
  throw new Error(`The ${accountant.name} accountant cannot analyse ${names}: ${refusal}`);
}

function checkSameMechanism(planned: Mechanism, reserved: Mechanism): void {
  if (JSON.stringify(planned) === JSON.stringify(reserved)) return;
  const message =
    'The checkpoint cannot be resumed: its plugins now plan another mechanism. Undo the change ' +
    'to their schedule or strategy.';
  throw withCode('PRIVGRAD_CHECKPOINT_MISMATCH', new Error(message));
}

/**
 * Fits a run to its budget, or takes up the plan of a run that is `resumed`. It reads the ledger and
 * writes nothing: `createAccount` does that.
 */
export function planRun(
  assembly: Assembly,
  { mechanismOf }: RunMechanism,
  settings: PrivacySettings,
  resumed?: StoredPlan,
): RunPlan {
  const { ledger, budget } = settings;
  const { sampler, stages, parts } = assembly;
  const earlier = resumed?.earlier ?? ledger.commitments();
  const help = {
    definitions: parts.flatMap((part) => part.analysis?.definitions ?? []),
    accountant: settings.accountant ?? stages.accountant,
  };
  const accountant = ledger.accountant(help);
  const segmentsAt = scheduledSegments(assembly);
  checkUnits([...earlier, sampler], TRAINING_LABEL);
  const sample = mechanismOf(segmentsAt(settings.noiseMultiplier ?? 1));
  checkAccountable(accountant, composeEntries(earlier, sample), assembly);

  const policy = (stages.noiseSchedule?.adaptive ? adaptiveNoise : fixedNoise)({
    ledger,
    limits: resumed ? [] : limitsOf(ledger, budget, earlier, accountant),
    steps: resumed?.steps ?? assembly.steps,
    noiseMultiplier: resumed?.noiseMultiplier ?? settings.noiseMultiplier,
    reserved: resumed?.mechanism,
    segmentsAt,
    mechanismOf,
  });
  const { noiseMultiplier, mechanism } = policy;
  if (resumed) checkSameMechanism(mechanism, resumed.mechanism);

  const steps = stepsIn(policy.segments);
  const { epsilon, delta, covers } = budget;
  const limit = epsilon === undefined || covers === 'run' ? undefined : { epsilon, delta };
  // The ledger numbers the plan again when it is reserved, except when a forgotten one is restored.
  const number = resumed
    ? resumed.number
    : nextPlanNumber(earlier, 1, { capped: !!ledger.budget, limited: !!limit });
  return {
    stored: { noiseMultiplier, steps, mechanism, earlier, number },
    resumed: resumed !== undefined,
    policy,
    entry: {
      label: TRAINING_LABEL,
      name: trainingName(settings.subject, steps),
      mechanism,
      unit: sampler.unit,
      revealsCount: assembly.revealsCount,
      plan: number,
    },
    limit,
    help,
    accountant,
    multiplierAt: (step) => noiseMultiplier * scheduleFactor(assembly, step),
  };
}
