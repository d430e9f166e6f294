// A plan is a group of releases whose settings were all fixed before any of their results was seen.
// Within a plan, releases compose exactly. A later plan may have been chosen by looking at earlier
// results, so it goes through a privacy filter (`planFilter`), which allows for that choice.
import {
  type Accountant,
  type Mechanism,
  composeMechanisms,
  planFilter,
} from '@privgrad/accounting';
import { TRAINING_LABEL } from '../contracts/labels';
import type { LedgerEntry } from '../contracts/ledger';

/** All the entries as one mechanism. */
export function composeEntries(entries: readonly LedgerEntry[], ...more: Mechanism[]): Mechanism {
  return composeMechanisms([...entries.map(({ mechanism }) => mechanism), ...more]);
}

/**
 * The entries of each plan, in the order in which the plans were admitted. A plan that was given
 * back leaves an empty group, because the filter allots δ to each plan by its position.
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
  return groupPlans(entries).map((plan) => composeEntries(plan));
}

/** Whether any of the entries went through the privacy filter. */
export function isFiltering(entries: readonly LedgerEntry[]): boolean {
  return entries.some(({ plan = 0 }) => plan > 0);
}

/** What limits a ledger's total when a plan is added. */
interface Limited {
  readonly capped: boolean;
  /** Whether the plan brings a limit of its own. */
  readonly limited: boolean;
}

/**
 * Whether an entry is a training run or a search. Those set `revealsCount`, except in ledgers of
 * version 1, where the label tells.
 */
const isRun = ({ label, revealsCount }: LedgerEntry): boolean =>
  label === TRAINING_LABEL || revealsCount !== undefined;

/**
 * Whether a new plan must go through the privacy filter. Under a cap, every plan but the first
 * must. Without a cap, a plan must if the filter is already in use, or if it has a limit of its own
 * and follows a run. Any other plan joins the first one, as a run does after its own preprocessing;
 * the privacy statement then says that the total assumes they were decided together.
 */
export function needsFilter(before: readonly LedgerEntry[], { capped, limited }: Limited): boolean {
  return before.length > 0 && (capped || isFiltering(before) || (limited && before.some(isRun)));
}

/**
 * The `plan` number for a new plan of `size` entries. A first plan of several entries gets 0, which
 * records that they were reserved together. Entries that merely join the first plan get none.
 */
export function nextPlanNumber(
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
    refusal: (mechanism) => accountant.refusal(composeEntries(earlier, mechanism)),
    epsilon: (mechanism, delta) =>
      filter.epsilon(
        filtered ? [...plans, mechanism] : [composeEntries(earlier, mechanism)],
        delta,
      ),
    // The filter gives only ε for a δ. The other way round, δ = 1 is a bound that always holds.
    delta: () => 1,
  };
}
