import { type Accountant, type Mechanism, calibrateSteps, planFilter } from '@privgrad/accounting';
import { TRAINING_LABEL } from '../contracts/labels';
import { adaptiveNoiseFor, filterFor } from './adaptive-noise';
import { appendSteps, firstSteps, stepsIn } from './analysis';
import type { Assembly } from './assemble';
import { type RunBudget, exhausted, limitsOf, noiseWithin } from '../ledger/budget';
import type { Segment } from '../contracts/declarations';
import type { Ledger, LedgerEntry, Reservation } from '../contracts/ledger';
import { checkUnits, releaseKey } from '../ledger/lines';
import type { Derivation } from './mechanism';
import { nextPlan, plansOf, total } from '../ledger/plans';
import { type Subject, trainingName } from '../contracts/subject';
import { checkNumber } from '../contracts/options';

/** What the user said about privacy. */
export interface AccountSettings {
  readonly budget: RunBudget;
  readonly noiseMultiplier?: number;
  readonly ledger: Ledger;
  readonly accountant?: Accountant;
  readonly subject?: Subject;
  readonly note?: string;
}

/** What planning decided. A resumed run keeps it, whatever the ledger has gained since. */
export interface FixedPlan {
  /** The multiplier before any schedule. */
  readonly noiseMultiplier: number;
  /** The most steps that the budget allows. */
  readonly steps: number;
  /** What is reserved. */
  readonly mechanism: Mechanism;
  /** The ledger's other entries when the run began. */
  readonly earlier: readonly LedgerEntry[];
  /** The `plan` of its own entry, if it passed the ledger's filter. */
  readonly number?: number;
}

/** The privacy side of one run: its noise, its limit and its line on the ledger. */
export interface Account {
  readonly plan: FixedPlan;
  /** The steps as planned. */
  readonly planned: readonly Segment[];
  /** The steps taken. */
  readonly taken: readonly Segment[];
  readonly accountant: Accountant;
  /** The run's entry, with what is reserved. */
  readonly entry: LedgerEntry;
  multiplierAt(step: number): number;
  /** Reserves the planned run on the ledger. */
  open(id: string, caveats: readonly string[]): void;
  /** Whether the next step, at this noise, stays within what was reserved. */
  admits(noiseMultiplier: number): boolean;
  /** Writes steps to the ledger. It must precede their release. */
  record(noiseMultiplier: number, steps?: number): void;
  /** Charges the whole plan from now on, however few of its steps are taken. */
  chargeInFull(): void;
  /** The ε of the ledger as it stands. */
  epsilon(): number;
  /** The same, but computed only if it is asked for, however much later. */
  epsilonLater(): () => number;
  /** The ε of the ledger once the whole plan has run. */
  plannedEpsilon(): number;
  close(): void;
}

/** A ledger in memory has forgotten, in a new process, what a resumed run began with. */
function missingFrom(
  entries: readonly LedgerEntry[],
  wanted: readonly LedgerEntry[],
  standsFor: (entry: LedgerEntry, other: LedgerEntry) => boolean = () => true,
): LedgerEntry[] {
  const present = [...entries];
  return wanted.filter((other) => {
    const index = present.findIndex(
      (entry) => releaseKey(entry) === releaseKey(other) && standsFor(entry, other),
    );
    if (index >= 0) present.splice(index, 1);
    return index < 0;
  });
}

/** A rerun of an earlier release without its seed, say, is not the one that the weights came from. */
function admitsAsMuch(entry: LedgerEntry, { caveats = [], revealsCount }: LedgerEntry): boolean {
  const hasCaveats = caveats.every((caveat) => entry.caveats?.includes(caveat));
  return hasCaveats && !(revealsCount && entry.revealsCount === false);
}

/** Calibrates the noise, or finds where the budget ends. Nothing is spent until `record`. */
export function planAccount(
  assembly: Assembly,
  { mechanismOf }: Derivation,
  settings: AccountSettings,
  fixed?: FixedPlan,
): Account {
  const { ledger, budget } = settings;
  const others = fixed?.earlier ?? ledger.commitments();
  const schedule = assembly.stages.noiseSchedule;
  const help = {
    definitions: assembly.parts.flatMap((part) => part.analysis?.definitions ?? []),
    accountant: settings.accountant ?? assembly.stages.accountant,
  };
  const accountant = ledger.accountant(help);
  const factorAt = (step: number): number =>
    schedule ? checkNumber("The noise schedule's factor", schedule.factor(step), { above: 0 }) : 1;
  const shape: Segment[] = schedule ? [] : [{ noiseMultiplier: 1, steps: assembly.steps }];
  for (let step = 0; schedule && step < assembly.steps; step++) appendSteps(shape, factorAt(step));
  const scaled = (sigma: number): Segment[] =>
    shape.map(({ noiseMultiplier, steps }) => ({
      noiseMultiplier: sigma * noiseMultiplier,
      steps,
    }));

  checkUnits([...others, assembly.sampler], TRAINING_LABEL);
  const sample = mechanismOf(scaled(settings.noiseMultiplier ?? 1));
  const refusal = accountant.refusal(total(others, sample));
  if (refusal !== undefined) {
    const names = assembly.plugins.map(({ name }) => name).join(', ');
    throw new Error(`The ${accountant.name} accountant cannot analyse ${names}: ${refusal}`);
  }

  const limits = fixed ? [] : limitsOf(ledger, budget, others, accountant);
  const atNoise = (sigma: number): Mechanism => mechanismOf(scaled(sigma));
  const noiseMultiplier =
    fixed?.noiseMultiplier ??
    settings.noiseMultiplier ??
    (schedule?.adaptive ? adaptiveNoiseFor : noiseWithin)(limits, ledger, atNoise);

  let planned = scaled(noiseMultiplier);
  let steps = fixed?.steps ?? assembly.steps;
  if (settings.noiseMultiplier !== undefined && !schedule?.adaptive) {
    const mechanism = (count: number): Mechanism =>
      count === 0 ? total([]) : mechanismOf(firstSteps(planned, count));
    for (const limit of limits) {
      steps = calibrateSteps({ ...limit, mechanism, maxSteps: steps });
      if (steps === 0) throw exhausted(limit, `the noise multiplier is ${noiseMultiplier}`);
    }
  }
  planned = firstSteps(planned, steps);

  let mechanism = mechanismOf(planned);
  const filter = schedule?.adaptive
    ? filterFor(limits, ledger, mechanism, fixed?.mechanism)
    : undefined;
  if (filter) {
    mechanism = { adjacency: mechanism.adjacency, event: filter.event };
    if (!fixed && !filter.admits(mechanismOf(firstSteps(planned, 1)).event)) {
      throw exhausted(limits[0], `the noise multiplier is ${noiseMultiplier}`);
    }
  }

  if (fixed && JSON.stringify(mechanism) !== JSON.stringify(fixed.mechanism)) {
    throw new Error(
      'The checkpoint cannot be resumed: its plugins now plan another mechanism. Undo the change ' +
        'to their schedule or strategy.',
    );
  }

  // The ledger checks the limit again, since another run may have reserved its share meanwhile.
  const { epsilon, delta, covers } = budget;
  const limit = epsilon === undefined || covers === 'run' ? undefined : { epsilon, delta };
  const number = fixed
    ? fixed.number
    : nextPlan(others, 1, { capped: !!ledger.budget, limited: !!limit });
  const entry: LedgerEntry = {
    label: TRAINING_LABEL,
    name: trainingName(settings.subject, steps),
    mechanism,
    unit: assembly.sampler.unit,
    revealsCount: assembly.revealsCount,
    plan: number,
  };
  const totals = planFilter(accountant);
  const epsilonOf = (entries: readonly LedgerEntry[]): number =>
    totals.total(plansOf(entries), delta);
  const taken: Segment[] = [];
  let reservation: Reservation | undefined;
  /** The ledger's other entries. A resumed run may find more than it began with. */
  let present = others;
  // Behind a filter the guarantee is the reservation, whatever the run happens to use.
  let inFull = filter !== undefined;
  return {
    plan: { noiseMultiplier, steps, mechanism, earlier: others, number },
    planned,
    taken,
    accountant,
    get entry() {
      return reservation?.entry ?? entry;
    },
    multiplierAt: (step) => noiseMultiplier * factorAt(step),
    open(id, caveats) {
      const rest = ledger.commitments(id);
      const forgotten = !!fixed && !ledger.prepaid && rest.length === ledger.commitments().length;
      // If the ledger has gained nothing since the run began, it is put back just as it was.
      const restoring = forgotten && missingFrom(others, rest).length === 0;
      for (const earlier of forgotten ? missingFrom(rest, others, admitsAsMuch) : []) {
        ledger.spend(earlier, { ...help, restoring });
      }
      present = ledger.commitments(id);
      const sizedAfter = !fixed && (budget.share ?? 1) < 1 ? others.length : undefined;
      const terms = { ...help, id, budget: limit, note: settings.note, restoring, sizedAfter };
      reservation = ledger.reserve({ ...entry, caveats }, terms);
      // A line that is taken up again has only the caveats that its run began with.
      if (fixed) reservation.amend?.({ caveats });
    },
    admits(next) {
      const count = stepsIn(taken) + 1;
      if (count > steps) return false;
      if (filter) return filter.admits(mechanismOf(appendSteps([...taken], next)).event);
      if (next !== firstSteps(planned, count).at(-1)?.noiseMultiplier) {
        throw new Error('The noise schedule left its plan. One that does must declare `adaptive`.');
      }
      return true;
    },
    record(sigma, count) {
      reservation!.record(() => (inFull ? mechanism : mechanismOf(taken)));
      appendSteps(taken, sigma, count);
    },
    chargeInFull() {
      inFull = true;
      reservation!.record(() => mechanism);
    },
    epsilon: () => epsilonOf(ledger.entries()),
    epsilonLater() {
      const count = stepsIn(taken);
      let known: number | undefined;
      const own = (): Mechanism => (inFull ? mechanism : mechanismOf(firstSteps(taken, count)));
      return () => (known ??= epsilonOf([...present, { ...this.entry, mechanism: own() }]));
    },
    plannedEpsilon: () => epsilonOf(ledger.commitments()),
    close: () => reservation?.close(),
  };
}
