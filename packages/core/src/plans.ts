import {
  type Accountant,
  type Mechanism,
  composeMechanisms,
  planFilter,
} from '@privgrad/accounting';
import type { LedgerEntry } from './contracts/ledger';

/** All the entries as one mechanism. */
export function total(entries: readonly LedgerEntry[], ...more: Mechanism[]): Mechanism {
  return composeMechanisms([...entries.map(({ mechanism }) => mechanism), ...more]);
}

/** The entries of each plan, in the order in which the plans were admitted. */
export function groupPlans(entries: readonly LedgerEntry[]): LedgerEntry[][] {
  const numbers = [...new Set(entries.map(({ plan = 0 }) => plan))].sort((a, b) => a - b);
  return numbers.map((number) => entries.filter(({ plan = 0 }) => plan === number));
}

/** Each plan as one mechanism. */
export function plansOf(entries: readonly LedgerEntry[]): Mechanism[] {
  return groupPlans(entries).map((plan) => total(plan));
}

/** Whether a new plan must pass the filter even if no limit applies to it. */
export function isFiltering(entries: readonly LedgerEntry[]): boolean {
  return entries.some(({ plan = 0 }) => plan > 0);
}

/**
 * The number for a new plan of `size` entries. Under a limit every plan but the first passes the
 * filter. With no limit there is nothing to enforce, so releases join the first plan, and statements
 * say what their exact total assumes.
 */
export function nextPlan(
  before: readonly LedgerEntry[],
  size: number,
  limited: boolean,
): number | undefined {
  if (before.length === 0) return size > 1 ? 0 : undefined;
  if (!limited && !isFiltering(before)) return undefined;
  return 1 + before.reduce((last, { plan = 0 }) => Math.max(last, plan), 0);
}

/** An accountant whose ε for a mechanism is the filter's, with that as the plan after `earlier`. */
export function accountantAfter(
  earlier: readonly LedgerEntry[],
  accountant: Accountant,
): Accountant {
  if (earlier.length === 0) return accountant;
  const [plans, filter] = [plansOf(earlier), planFilter(accountant)];
  return {
    name: accountant.name,
    refusal: (mechanism) => accountant.refusal(total(earlier, mechanism)),
    epsilon: (mechanism, delta) => filter.epsilon([...plans, mechanism], delta),
    // The filter answers for ε alone, and 1 is the one δ that always holds.
    delta: () => 1,
  };
}
