import {
  type Accountant,
  type Mechanism,
  composeMechanisms,
  planFilter,
} from '@privgrad/accounting';
import { TRAINING_LABEL } from '../contracts/labels';
import type { LedgerEntry } from '../contracts/ledger';

/** All the entries as one mechanism. */
export function total(entries: readonly LedgerEntry[], ...more: Mechanism[]): Mechanism {
  return composeMechanisms([...entries.map(({ mechanism }) => mechanism), ...more]);
}

/**
 * The entries of each plan, in the order in which the plans were admitted. A later plan that was
 * given back leaves an empty place, since the filter's allowances go by place.
 */
export function groupPlans(entries: readonly LedgerEntry[]): LedgerEntry[][] {
  if (entries.length === 0) return [];
  const numbers = entries.map(({ plan = 0 }) => plan).sort((a, b) => a - b);
  return Array.from({ length: numbers.at(-1)! - numbers[0] + 1 }, (_, i) =>
    entries.filter(({ plan = 0 }) => plan === numbers[0] + i),
  );
}

/** Each plan among a ledger's entries as one mechanism, in the order that `planFilter` takes. */
export function plansOf(entries: readonly LedgerEntry[]): Mechanism[] {
  return groupPlans(entries).map((plan) => total(plan));
}

/** Whether any of the entries has passed the filter. */
export function isFiltering(entries: readonly LedgerEntry[]): boolean {
  return entries.some(({ plan = 0 }) => plan > 0);
}

/** What limits a ledger's total when a plan is added. */
export interface Limited {
  readonly capped: boolean;
  /** Whether the plan brings a limit of its own. */
  readonly limited: boolean;
}

/** Runs and searches say whether they reveal the count. A stored run may have only its label. */
const isRun = ({ label, revealsCount }: LedgerEntry): boolean =>
  label === TRAINING_LABEL || revealsCount !== undefined;

/**
 * Whether a new plan passes the filter. Under a cap, every plan but the first does. With no cap, one
 * does if it has a limit and follows a run. Any other joins the first plan, as a run does that follows
 * its own preprocessing, and statements say what that exact total assumes.
 */
export function needsFilter(before: readonly LedgerEntry[], { capped, limited }: Limited): boolean {
  return before.length > 0 && (capped || isFiltering(before) || (limited && before.some(isRun)));
}

/** The number for a new plan of `size` entries. */
export function nextPlan(
  before: readonly LedgerEntry[],
  size: number,
  limits: Limited,
): number | undefined {
  if (needsFilter(before, limits)) {
    return 1 + before.reduce((last, { plan = 0 }) => Math.max(last, plan), 0);
  }
  return before.length === 0 && size > 1 ? 0 : undefined;
}

/** An accountant whose ε for a mechanism is the ledger's, with that mechanism after `earlier`. */
export function accountantAfter(
  earlier: readonly LedgerEntry[],
  accountant: Accountant,
  filtered: boolean,
): Accountant {
  if (earlier.length === 0) return accountant;
  const [plans, filter] = [plansOf(earlier), planFilter(accountant)];
  return {
    name: accountant.name,
    refusal: (mechanism) => accountant.refusal(total(earlier, mechanism)),
    epsilon: (mechanism, delta) =>
      filter.epsilon(filtered ? [...plans, mechanism] : [total(earlier, mechanism)], delta),
    // The filter answers for ε alone, and 1 is the one δ that always holds.
    delta: () => 1,
  };
}
