import { type EventDefinition, planFilter } from '@privgrad/accounting';
import type { FullLedger, Ledger, LedgerEntry, ReservationTerms } from '../contracts/ledger';
import { checkNumber, checkOptions } from '../contracts/options';
import { sharedState } from '../contracts/shared-state';
import { checkCopies } from '../contracts/single-copy';
import type { Budget } from '../contracts/plugin';
import { checkBudget } from './budget';
import { defined, entryOf, newLineId, releaseKey } from './entries';
import { LedgerLines } from './lines';
import { plansOf } from './plans';
import { reservePlan } from './reserved-plan';
import { type LedgerStore, type Line, memoryStore, readState, updateState } from './store';

/** Identifies each ledger's storage. Two ledgers that were opened from one folder share it. */
const storageOf = sharedState('ledgerStorage', () => new WeakMap<Ledger, unknown>());
/** The storage of each ledger whose search is running a trial now. */
const inTrial = sharedState('inTrial', () => new Set<unknown>());

/**
 * Runs one trial of a search. Meanwhile the search's ledger refuses releases from this process,
 * since one entry for each trial would reveal the number of trials, which must stay secret.
 */
export async function duringTrial<T>(ledger: Ledger, trial: () => Promise<T>): Promise<T> {
  const storage = storageOf.get(ledger) ?? ledger;
  inTrial.add(storage);
  try {
    return await trial();
  } finally {
    inTrial.delete(storage);
  }
}

function checkNoTrial(ledger: Ledger): void {
  if (!inTrial.has(storageOf.get(ledger))) return;
  throw new Error(
    'A search on this ledger is running a trial, and an entry for each trial would show their ' +
      'number. Inside a trial, use the ledger of its budget. Make other releases before or after the search.',
  );
}

/** Options of {@link createLedger}. */
export interface LedgerOptions {
  /** The cap: the most that may ever be spent. A stored ledger keeps the one that it began with. */
  readonly budget?: Required<Budget>;
  /** Where it lives; in memory unless set. */
  readonly store?: LedgerStore;
  /** Plugins' definitions of the custom events that a stored ledger holds. */
  readonly definitions?: readonly EventDefinition[];
}

/** Starts the stored ledger if it is new, and gives its cap. */
function openState(store: LedgerStore, budget?: Required<Budget>): Required<Budget> | undefined {
  if (budget) checkNumber('epsilon', checkBudget(budget).epsilon);
  const wanted = budget && { epsilon: budget.epsilon, delta: budget.delta };
  updateState(store, (state) => state ?? { budget: wanted, lines: [] });
  const stored = readState(store)!.budget;
  if (wanted && JSON.stringify(wanted) !== JSON.stringify(stored)) {
    throw new Error(
      `The ledger ${store.name} began with the budget ${JSON.stringify(stored) ?? 'unlimited'}, ` +
        'which cannot be changed. Open it without the budget option.',
    );
  }
  return stored;
}

/** Opens a ledger. Pass it to every trainer and one-off release that reads the same people's data. */
export function createLedger(options: LedgerOptions = {}): FullLedger {
  checkOptions('createLedger', options, ['budget', 'store', 'definitions']);
  const { store = memoryStore(), definitions } = options;
  const budget = openState(store, options.budget);
  const lines = new LedgerLines(store, budget, [{ definitions }]);
  const entries = (): LedgerEntry[] => lines.spent().map(entryOf);

  /**
   * Adds a line. If the id is taken by the same release, that is a replay, and its line is
   * returned.
   */
  function put(
    entry: LedgerEntry,
    open: boolean,
    terms: ReservationTerms,
  ): { line: Line; fresh: boolean } {
    checkCopies();
    checkNoTrial(ledger);
    const { id = newLineId() } = terms;
    const fresh = lines.add([{ ...entryOf(entry), id, open }], terms);
    const line = lines.all().find((each) => each.id === id);
    if (line && (fresh || releaseKey(line) === releaseKey(entry))) return { line, fresh };
    throw new Error(
      `The ledger holds another release under the id "${id}". Give ${entry.label} an id of its own.`,
    );
  }

  const ledger: FullLedger = {
    budget,
    entries,
    accountant: (help) => lines.accountant(help),
    commitments: (exceptId) =>
      lines.all().flatMap((line) => (line.id === exceptId ? [] : entryOf(line))),
    records: () =>
      lines.all().map((line) => {
        const { open, shortened, by, at, note } = line;
        return defined({ ...entryOf(line), open, shortened, by, at, note });
      }),
    epsilon: (delta, some = entries()) =>
      planFilter(lines.accountant()).total(plansOf(some), delta),
    spend(entry, terms = {}) {
      put(entry, false, terms);
    },
    reserve(entry, terms = {}) {
      const { line, fresh } = put(entry, true, terms);
      return lines.hold(line, fresh, () => []);
    },
    reservePlan(given, terms) {
      checkCopies();
      checkNoTrial(ledger);
      return reservePlan(ledger, lines, given, terms);
    },
  };
  storageOf.set(ledger, options.store?.name ?? store);
  return ledger;
}
