import {
  type Accountant,
  type Mechanism,
  calibrateNoise,
  calibrateSteps,
  rdpAccountant,
  renyiFilter,
} from '@privgrad/accounting';
import { appendSteps, firstSteps, stepsIn } from './analysis';
import type { Assembly } from './assemble';
import type { Segment } from './contracts/declarations';
import type { Budget } from './contracts/plugin';
import { BudgetError, type Ledger, type LedgerEntry, type Reservation, total } from './ledger';
import type { Derivation } from './mechanism';
import { checkNumber } from './validate';

/** A trainer's budget. */
export interface RunBudget extends Budget {
  /** Whether `epsilon` limits the ledger's total (the default) or this run's own cost. */
  readonly covers?: 'ledger' | 'run';
}

/** What the user said about privacy. */
export interface AccountSettings {
  readonly budget: RunBudget;
  readonly noiseMultiplier?: number;
  readonly ledger: Ledger;
  readonly accountant?: Accountant;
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
}

/** The privacy side of one run: its noise, its limit and its line on the ledger. */
export interface Account {
  readonly plan: FixedPlan;
  /** The steps as planned. */
  readonly planned: readonly Segment[];
  /** The steps taken. */
  readonly taken: readonly Segment[];
  readonly accountant: Accountant;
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

interface Limit extends Required<Budget> {
  /** What counts against the limit besides this run. */
  readonly earlier: readonly LedgerEntry[];
}

function limitsOf({ budget, ledger }: AccountSettings, earlier: readonly LedgerEntry[]): Limit[] {
  const { epsilon, delta, covers } = budget;
  return [
    ...(epsilon === undefined
      ? []
      : [{ epsilon, delta, earlier: covers === 'run' ? [] : earlier }]),
    ...(ledger.budget ? [{ ...ledger.budget, earlier }] : []),
  ];
}

function exhausted({ epsilon }: Limit, why: string): BudgetError {
  return new BudgetError(
    `Not one step fits within the budget of ε = ${epsilon}: ${why}. Nothing was spent. ` +
      'Raise epsilon to the total that you accept, or use more noise.',
  );
}

/** A ledger in memory has forgotten, in a new process, what a resumed run began with. */
function missingFrom(
  entries: readonly LedgerEntry[],
  wanted: readonly LedgerEntry[] = [],
): LedgerEntry[] {
  const present = entries.map((entry) => JSON.stringify(entry));
  return wanted.filter((entry) => {
    const index = present.indexOf(JSON.stringify(entry));
    if (index >= 0) present.splice(index, 1);
    return index < 0;
  });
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

  const sample = mechanismOf(scaled(settings.noiseMultiplier ?? 1));
  const refusal = accountant.refusal(total(others, sample));
  if (refusal !== undefined) {
    const names = assembly.plugins.map(({ name }) => name).join(', ');
    throw new Error(`The ${accountant.name} accountant cannot analyse ${names}: ${refusal}`);
  }

  const limits = limitsOf(settings, others);
  // A filter holds the run to a Rényi bound, so that is the bound to calibrate against.
  const planner = schedule?.adaptive ? rdpAccountant() : accountant;
  const noiseFor = (limit: Limit): number => {
    const { epsilon, delta, earlier } = limit;
    const spent = earlier.length > 0 ? planner.epsilon(total(earlier), delta) : 0;
    // Calibration lands just below its target, and what that leaves would buy only useless noise.
    if (spent > 0.995 * epsilon) throw exhausted(limit, `ε = ${spent.toPrecision(4)} is spent`);
    const mechanism = (sigma: number): Mechanism => total(earlier, mechanismOf(scaled(sigma)));
    return calibrateNoise({ mechanism, epsilon, delta, accountant: planner });
  };
  const noiseMultiplier =
    fixed?.noiseMultiplier ?? settings.noiseMultiplier ?? Math.max(...limits.map(noiseFor));

  let planned = scaled(noiseMultiplier);
  let steps = fixed?.steps ?? assembly.steps;
  if (!fixed && settings.noiseMultiplier !== undefined && !schedule?.adaptive) {
    for (const limit of limits) {
      const { epsilon, delta, earlier } = limit;
      const mechanism = (count: number): Mechanism =>
        count === 0 ? total(earlier) : total(earlier, mechanismOf(firstSteps(planned, count)));
      steps = calibrateSteps({ mechanism, epsilon, delta, maxSteps: steps, accountant });
      if (steps === 0) throw exhausted(limit, `the noise multiplier is ${noiseMultiplier}`);
    }
  }
  planned = firstSteps(planned, steps);

  let mechanism = mechanismOf(planned);
  let filter: ReturnType<typeof renyiFilter> | undefined;
  if (schedule?.adaptive) {
    if (limits.length === 0) {
      throw new Error('Noise that adapts to the run needs a budget to stop at: give epsilon.');
    }
    const [{ epsilon, delta, earlier }] = limits;
    const { adjacency, event: expected } = mechanism;
    const spent = earlier.length > 0 ? total(earlier) : undefined;
    filter = renyiFilter({ epsilon, delta, adjacency, expected, spent });
    mechanism = { adjacency, event: filter.event };
    if (!filter.admits(mechanismOf(firstSteps(planned, 1)).event)) {
      throw exhausted(limits[0], `the noise multiplier is ${noiseMultiplier}`);
    }
  }

  if (fixed && JSON.stringify(mechanism) !== JSON.stringify(fixed.mechanism)) {
    throw new Error(
      'The checkpoint cannot be resumed: its plugins now plan another mechanism. Undo the change ' +
        'to their schedule or strategy.',
    );
  }

  const taken: Segment[] = [];
  let reservation: Reservation | undefined;
  // Behind a filter the guarantee is the reservation, whatever the run happens to use.
  let inFull = filter !== undefined;
  return {
    plan: { noiseMultiplier, steps, mechanism, earlier: others },
    planned,
    taken,
    accountant,
    multiplierAt: (step) => noiseMultiplier * factorAt(step),
    open(id, caveats) {
      const rest = ledger.commitments(id);
      const known = rest.length < ledger.commitments().length;
      for (const entry of known ? [] : missingFrom(rest, fixed?.earlier)) ledger.spend(entry, help);
      // The ledger checks the limit again, since another run may have reserved its share meanwhile.
      const { epsilon, delta, covers } = budget;
      const limit = epsilon === undefined || covers === 'run' ? undefined : { epsilon, delta };
      reservation = ledger.reserve(
        { label: 'training', mechanism, unit: assembly.sampler.unit, caveats },
        { ...help, id, budget: limit },
      );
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
    epsilon: () => accountant.epsilon(total(ledger.entries()), budget.delta),
    epsilonLater() {
      const count = stepsIn(taken);
      let epsilon: number | undefined;
      const own = (): Mechanism => (inFull ? mechanism : mechanismOf(firstSteps(taken, count)));
      return () => (epsilon ??= accountant.epsilon(total(others, own()), budget.delta));
    },
    plannedEpsilon: () => accountant.epsilon(total(ledger.commitments()), budget.delta),
    close: () => reservation?.close(),
  };
}
