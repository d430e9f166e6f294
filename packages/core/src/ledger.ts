import {
  type Accountant,
  type EventDefinition,
  type Mechanism,
  composeMechanisms,
  pldAccountant,
} from '@privgrad/accounting';
import { bytesToHex } from '@noble/hashes/utils';
import type { Budget } from './contracts/plugin';
import { type LedgerStore, type Line, memoryStore, readBook, updateBook } from './ledger-store';
import { checkNumber, checkOptions } from './validate';

/** One use of the data. */
export interface LedgerEntry {
  readonly label: string;
  readonly mechanism: Mechanism;
  /** What it protects, in a sampler's words. Unless set, it is taken on trust to match the rest. */
  readonly unit?: string;
  /** What undoes its guarantee, in sentences that every later statement repeats. */
  readonly caveats?: readonly string[];
}

/** How to account for events that the default accountant does not know, or bounds less tightly. */
export interface AccountingHelp {
  readonly definitions?: readonly EventDefinition[];
  readonly accountant?: Accountant;
}

/** The terms of a {@link Reservation}. */
export interface ReservationTerms extends AccountingHelp {
  /** Names it. Reserving under a name that is on the ledger takes that line up again. */
  readonly id?: string;
  /** A limit on the ledger's total, besides the ledger's own. */
  readonly budget?: Required<Budget>;
}

/** Budget set aside for a run, so that nothing else can spend it meanwhile. */
export interface Reservation {
  /** Says what has been released so far, or is about to be. It is evaluated only when needed. */
  record(spent: () => Mechanism): void;
  /** Gives back what was not spent. */
  close(): void;
}

/** The record of everything released from one data set. It only grows. */
export interface Ledger {
  /** A limit that every entry must respect, whatever a trainer is told. */
  readonly budget?: Required<Budget>;
  /** What has been spent. A run that another process began and has not ended counts in full. */
  entries(): LedgerEntry[];
  /** What has been spent, with each unfinished run counted in full. */
  commitments(exceptId?: string): LedgerEntry[];
  /** An upper bound on the ε of all that has been spent. */
  epsilon(delta: number): number;
  /** The accountant for this ledger's events, and for those that `help` explains. */
  accountant(help?: AccountingHelp): Accountant;
  /** Records a one-off release. Call it BEFORE releasing: it throws if the budget is too small. */
  spend(entry: LedgerEntry, help?: AccountingHelp): void;
  /** Sets budget aside. It throws if the budget is too small. */
  reserve(entry: LedgerEntry, terms?: ReservationTerms): Reservation;
}

/** Thrown, with nothing spent, when a release would pass the budget. */
export class BudgetError extends Error {
  override readonly name = 'BudgetError';
}

/** Returns the budget if it is a valid one. */
export function checkBudget<B extends Budget>(budget: B): B {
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
  return budget;
}

/** All the entries as one mechanism. */
export function total(entries: readonly LedgerEntry[], ...more: Mechanism[]): Mechanism {
  return composeMechanisms([...entries.map(({ mechanism }) => mechanism), ...more]);
}

function entryOf({ label, mechanism, unit, caveats }: LedgerEntry): LedgerEntry {
  return {
    label,
    mechanism,
    ...(unit !== undefined && { unit }),
    ...(caveats?.length ? { caveats } : {}),
  };
}

/** A name that no other line has. */
export function newLineId(): string {
  return bytesToHex(crypto.getRandomValues(new Uint8Array(16)));
}

/** Options of {@link createLedger}. */
export interface LedgerOptions {
  /** The most that may ever be spent. A stored ledger keeps the one that it began with. */
  readonly budget?: Required<Budget>;
  /** Where it lives; in memory unless set. */
  readonly store?: LedgerStore;
  /** Plugins' definitions of the custom events that a stored ledger holds. */
  readonly definitions?: readonly EventDefinition[];
}

function openBook(store: LedgerStore, budget?: Required<Budget>): Required<Budget> | undefined {
  if (budget) checkNumber('epsilon', checkBudget(budget).epsilon);
  const wanted = budget && { epsilon: budget.epsilon, delta: budget.delta };
  updateBook(store, (book) => book ?? { budget: wanted, lines: [] });
  const stored = readBook(store)!.budget;
  if (wanted && JSON.stringify(wanted) !== JSON.stringify(stored)) {
    throw new Error(
      `The ledger ${store.name} began with the budget ${JSON.stringify(stored) ?? 'unlimited'}, ` +
        'which cannot be changed. Open it without the budget option.',
    );
  }
  return stored;
}

/** The accountant that a plugin or the user brought, or else PLD with every known definition. */
function accountantFor(helps: readonly AccountingHelp[]): Accountant {
  const known = helps.flatMap(({ definitions = [] }) => definitions);
  const standard = pldAccountant({
    definitions: [...new Map(known.map((entry) => [entry.name, entry])).values()],
  });
  const candidates = [...helps.flatMap((help) => help.accountant ?? []).reverse(), standard];
  const able = (mechanism: Mechanism): Accountant =>
    candidates.find((candidate) => candidate.refusal(mechanism) === undefined) ?? standard;
  return {
    name: candidates[0].name,
    refusal: (mechanism) => able(mechanism).refusal(mechanism),
    epsilon: (mechanism, delta) => able(mechanism).epsilon(mechanism, delta),
    delta: (mechanism, epsilon) => able(mechanism).delta(mechanism, epsilon),
  };
}

/** Opens a ledger. Pass it to every trainer and one-off release that reads the same people's data. */
export function createLedger(options: LedgerOptions = {}): Ledger {
  checkOptions('createLedger', options, ['budget', 'store', 'definitions']);
  const { store = memoryStore(), definitions } = options;
  const budget = openBook(store, options.budget);
  const helps: AccountingHelp[] = [{ definitions }];
  /** For the lines that this process holds open: what they have spent, if anything. */
  const progress = new Map<string, (() => Mechanism) | undefined>();
  const lines = (): readonly Line[] => readBook(store)?.lines ?? [];
  const accountant = (help: AccountingHelp = {}): Accountant =>
    help.accountant ?? accountantFor([...helps, help]);

  function checkAffordable(all: readonly Line[], label: string, terms: ReservationTerms): void {
    const units = [...new Set(all.flatMap(({ unit }) => unit ?? []))];
    if (units.length > 1) {
      throw new Error(
        `The ledger protects "${units[0]}", but ${label} protects "${units[1]}", so their ε cannot ` +
          'be added. Protect one unit throughout or, for other data, use another ledger.',
      );
    }
    const [mechanism, judge] = [total(all), accountant(terms)];
    const refusal = judge.refusal(mechanism);
    if (refusal !== undefined) throw new Error(`Cannot account for ${label}: ${refusal}`);
    for (const limit of [budget ?? [], terms.budget ?? []].flat()) {
      const epsilon = judge.epsilon(mechanism, limit.delta);
      if (epsilon <= limit.epsilon) continue;
      throw new BudgetError(
        `With ${label}, the ledger would reach ε = ${epsilon.toPrecision(4)}, past the budget of ` +
          `${limit.epsilon}. Nothing was spent. Use more noise or fewer steps.`,
      );
    }
  }

  /** Adds a line, unless one with its id is there. It says whether it did. */
  function add(line: Line, terms: ReservationTerms): boolean {
    let added = false;
    updateBook(store, (book) => {
      const before = book?.lines ?? [];
      added = !before.some(({ id }) => id === line.id);
      if (added) checkAffordable([...before, line], line.label, terms);
      return { budget, lines: added ? [...before, line] : before };
    });
    helps.push(terms);
    return added;
  }

  function settle(id: string, mechanism: Mechanism | undefined): void {
    const settled = (line: Line): Line[] =>
      mechanism ? [{ ...line, mechanism, open: false }] : [];
    updateBook(store, (book) => ({
      budget,
      lines: (book?.lines ?? []).flatMap((line) =>
        line.id === id && line.open ? settled(line) : line,
      ),
    }));
  }

  const entries = (): LedgerEntry[] =>
    lines().flatMap((line) => {
      const { id, mechanism: stored, open } = line;
      const mechanism = open && progress.has(id) ? progress.get(id)?.() : stored;
      return mechanism ? [entryOf({ ...line, mechanism: structuredClone(mechanism) })] : [];
    });

  return {
    budget,
    accountant,
    entries,
    commitments: (exceptId) =>
      lines().flatMap((line) => (line.id === exceptId ? [] : [entryOf(line)])),
    epsilon: (delta) => accountant().epsilon(total(entries()), delta),
    spend(entry, help = {}) {
      add({ id: newLineId(), ...entryOf(entry), open: false }, help);
    },
    reserve(entry, terms = {}) {
      const { label, mechanism } = entry;
      const { id = newLineId() } = terms;
      const added = add({ id, ...entryOf(entry), open: true }, terms);
      // A line that is taken up again may have been spent further by its earlier holder.
      if (added) progress.set(id, undefined);
      else progress.delete(id);
      let ended = false;
      return {
        record(spent) {
          if (ended) throw new Error(`${label} has ended and can release nothing more.`);
          if (added) progress.set(id, spent);
        },
        close() {
          if (!ended) settle(id, added ? progress.get(id)?.() : mechanism);
          ended = true;
        },
      };
    },
  };
}
