import {
  type Accountant,
  type Mechanism,
  calibrateNoise,
  composeMechanisms,
  planFilter,
} from '@privgrad/accounting';
import { type BudgetError, budgetError } from '../contracts/errors';
import type { AccountingHelp, Ledger, LedgerEntry } from '../contracts/ledger';
import { checkNumber } from '../contracts/options';
import type { Budget } from '../contracts/plugin';
import { accountantAfter, groupPlans, needsFilter } from './plans';

/** A trainer's budget. */
export interface RunBudget extends Budget {
  /** Whether `epsilon` limits the ledger's total (the default) or this run's own cost. */
  readonly covers?: 'ledger' | 'run';
  /** The part, in (0, 1], of the ε that is left under `epsilon` and the cap; all of it unless set. */
  readonly share?: number;
}

/** Returns the budget if it is a valid one. */
export function checkBudget<B extends RunBudget>(budget: B): B {
  checkNumber('delta', budget?.delta, {
    above: 0,
    below: 1,
    hint: 'Choose one well below 1 / (number of examples), such as 1e-5.',
  });
  if (budget.epsilon !== undefined) {
    checkNumber('epsilon', budget.epsilon, {
      above: 0,
      hint: 'Usual values are 1 to 8. For no noise at all, set noiseMultiplier: 0 instead.',
    });
  }
  if (budget.share !== undefined) checkNumber('share', budget.share, { above: 0, atMost: 1 });
  return budget;
}

/**
 * A budget counts as used up once this fraction of it is spent. Calibration lands just below its
 * target, and the sliver that it leaves would fit only a run with too much noise to learn.
 */
const USED_UP = 0.995;

/** An (ε, δ) that a new plan must stay within. */
export interface Limit extends Required<Budget> {
  /** The ledger's entries that count against the limit, besides the new plan. */
  readonly earlier: readonly LedgerEntry[];
  /** Whether the new plan goes through the privacy filter. If not, it is composed exactly. */
  readonly filtered: boolean;
  /** Given the new plan's mechanism, it gives the ε of that plan and `earlier` together. */
  readonly accountant: Accountant;
  /** The ε of `earlier` alone, by that accountant. */
  readonly spent: number;
}

/** The limits on a plan that follows `earlier`: its own budget, and the ledger's cap. */
export function limitsOf(
  ledger: Ledger,
  { epsilon, delta, covers, share = 1 }: RunBudget,
  earlier: readonly LedgerEntry[],
  standalone: Accountant,
): Limit[] {
  if (ledger.prepaid) return [];
  // `limited` is true because `onTotal` is used only where a limit or a cap covers the total.
  const filtered = needsFilter(earlier, { capped: !!ledger.budget, limited: true });
  const onTotal = { earlier, filtered, accountant: accountantAfter(earlier, standalone, filtered) };
  const onRun = { earlier: [], filtered: false, accountant: standalone };
  const given = [
    ...(epsilon === undefined ? [] : [{ epsilon, delta, ...(covers === 'run' ? onRun : onTotal) }]),
    ...(ledger.budget ? [{ ...ledger.budget, ...onTotal }] : []),
  ];
  if (share < 1 && given.length === 0) {
    throw new TypeError('share is a part of what is left: give epsilon, or a ledger with a cap.');
  }
  return given.map((limit) => {
    const nothing = composeMechanisms([]);
    const spent = limit.earlier.length > 0 ? limit.accountant.epsilon(nothing, limit.delta) : 0;
    const cut = share < 1 && spent <= USED_UP * limit.epsilon;
    return {
      ...limit,
      spent,
      epsilon: cut ? spent + share * (limit.epsilon - spent) : limit.epsilon,
    };
  });
}

/** The error for a limit that leaves no room for a plan. */
export function exhausted({ epsilon }: Limit, why: string): BudgetError {
  return budgetError(
    `Not one step fits within the budget of ε = ${Number(epsilon.toPrecision(6))}: ${why}.`,
    "With a ledger, epsilon limits the ledger's total: raise it, give a share of a cap in its " +
      'place, or use more noise.',
  );
}

/** Throws if so little is left of a limit that only useless noise would fit. */
export function checkRoom(limit: Limit, ledger: Ledger): void {
  if (limit.spent <= USED_UP * limit.epsilon) return;
  const spent = ledger.epsilon(limit.delta, limit.earlier).toPrecision(4);
  if (limit.epsilon !== ledger.budget?.epsilon) throw exhausted(limit, `ε = ${spent} is spent`);
  throw budgetError(
    `Not one step fits within the ledger's cap of ε = ${limit.epsilon}: ε = ${spent} is spent or ` +
      'reserved.',
    'A cap cannot be raised.',
  );
}

/** The least noise multiplier with which a mechanism stays within all the limits. */
export function noiseWithin(
  limits: readonly Limit[],
  ledger: Ledger,
  mechanism: (noiseMultiplier: number) => Mechanism,
): number {
  if (limits.length === 0) {
    throw new TypeError('Give epsilon, the budget to spend, or else a noiseMultiplier.');
  }
  limits.forEach((limit) => checkRoom(limit, ledger));
  return Math.max(...limits.map((limit) => calibrateNoise({ ...limit, mechanism })));
}

/**
 * The least noise multiplier with which a mechanism fits as a ledger's next plan, within `budget` and
 * the ledger's cap. It throws a `BudgetError` if too little is left. Nothing is reserved.
 */
export function calibratePlan(
  ledger: Ledger,
  budget: RunBudget,
  mechanism: (noiseMultiplier: number) => Mechanism,
  help?: AccountingHelp,
): number {
  const limits = limitsOf(
    ledger,
    checkBudget(budget),
    ledger.commitments(),
    ledger.accountant(help),
  );
  return noiseWithin(limits, ledger, mechanism);
}

/**
 * The probability of outright failure, such as publishing a rare category, that a ledger's next
 * plan may have under a limit with this δ. A first plan gets all of δ, and a later one under 1% of
 * it.
 */
export function spareDelta(ledger: Ledger, delta: number): number {
  const least = Math.min(delta, ledger.budget?.delta ?? delta);
  return planFilter().spareDelta(groupPlans(ledger.commitments()).length, least);
}
