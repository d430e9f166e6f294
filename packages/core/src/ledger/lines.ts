import { type Accountant, type Mechanism, planFilter, pldAccountant } from '@privgrad/accounting';
import { bytesToHex } from '@noble/hashes/utils';
import { BudgetError } from '../contracts/errors';
import type {
  AccountingHelp,
  EntryFacts,
  LedgerEntry,
  Reservation,
  ReservationTerms,
} from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { type LedgerStore, type Line, readState, updateState } from './store';
import { isFiltering, nextPlan, plansOf, total } from './plans';

/** The fields that have a value, so that equal entries are equal as JSON and as objects. */
export function defined<T extends object>(fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T;
}

/** The public part of an entry. */
export function entryOf(entry: LedgerEntry): LedgerEntry {
  const { label, mechanism, unit, name, revealsCount, plan } = entry;
  const caveats = entry.caveats?.length ? entry.caveats : undefined;
  return defined({ label, mechanism, unit, caveats, name, revealsCount, plan });
}

export function amended(line: Line, { name, caveats = [], revealsCount }: EntryFacts): Line {
  const all = [...new Set([...(line.caveats ?? []), ...caveats])];
  return defined({
    ...line,
    name: line.name ?? name,
    caveats: all.length > 0 ? all : undefined,
    revealsCount: line.revealsCount || (revealsCount ?? line.revealsCount),
  });
}

/** Identifies a release, whatever has been noted about it since. */
export function releaseKey({ label, mechanism }: LedgerEntry): string {
  return JSON.stringify([label, mechanism]);
}

/** A name that no other line has. */
export function newLineId(): string {
  return bytesToHex(crypto.getRandomValues(new Uint8Array(16)));
}

/** The accountant that a plugin or the user brought, or else PLD with every known definition. */
function accountantFor(helps: readonly AccountingHelp[], chosen?: Accountant): Accountant {
  const known = helps.flatMap(({ definitions = [] }) => definitions);
  const standard = pldAccountant({
    definitions: [...new Map(known.map((entry) => [entry.name, entry])).values()],
  });
  const candidates = [...helps.flatMap((help) => help.accountant ?? []).reverse(), standard];
  const able = (mechanism: Mechanism): Accountant =>
    chosen ?? candidates.find((each) => each.refusal(mechanism) === undefined) ?? standard;
  return {
    name: candidates[0].name,
    refusal: (mechanism) => able(mechanism).refusal(mechanism),
    epsilon: (mechanism, delta) => able(mechanism).epsilon(mechanism, delta),
    delta: (mechanism, epsilon) => able(mechanism).delta(mechanism, epsilon),
    curve(mechanism, floor) {
      const quickest = standard.refusal(mechanism) === undefined ? standard : able(mechanism);
      return quickest.curve?.(mechanism, floor);
    },
  };
}

/** Throws unless the entries protect one unit. `label` names the last, which is new. */
export function checkUnits(all: readonly Pick<LedgerEntry, 'unit'>[], label: string): void {
  const units = [...new Set(all.flatMap(({ unit }) => unit ?? []))];
  if (units.length > 1) {
    throw new Error(
      `The ledger protects "${units[0]}", but ${label} protects "${units[1]}", so their ε cannot ` +
        'be added. Protect one unit throughout or, for other data, use another ledger.',
    );
  }
}

/**
 * Throws unless the lines protect one unit and stay within every limit.
 *
 * Guarantee: a limit that is the same at every call holds for all the lines together, even if each
 * plan after the first was chosen by the results of those before it. `planFilter` has the argument.
 */
function checkAffordable(
  all: readonly Line[],
  label: string,
  limits: readonly Required<Budget>[],
  accountant: Accountant,
  restoring = false,
): void {
  checkUnits(all, label);
  const refusal = accountant.refusal(total(all));
  if (refusal !== undefined) throw new Error(`Cannot account for ${label}: ${refusal}`);
  const filter = planFilter(accountant);
  // A restored line is not a new choice, and the version that admitted it may have had no filter.
  const plans = restoring ? [total(all)] : plansOf(all);
  for (const limit of limits) {
    const epsilon = filter.epsilon(plans, limit.delta);
    if (epsilon <= limit.epsilon) continue;
    throw new BudgetError(
      `With ${label}, the ledger would reach ε = ${epsilon.toPrecision(4)}, past the budget of ` +
        `${limit.epsilon}. Nothing was spent. Use more noise or fewer steps.`,
    );
  }
}

/** The stored lines of one ledger, and the only ways in which they change. */
export class LedgerLines {
  /** For the lines that this process holds open: what they have spent, if anything. */
  private readonly progress = new Map<string, (() => Mechanism | undefined) | undefined>();

  constructor(
    private readonly store: LedgerStore,
    readonly cap: Required<Budget> | undefined,
    /** What the entries so far have brought, so that the ledger can account for them. */
    readonly helps: AccountingHelp[],
  ) {}

  all(): readonly Line[] {
    return readState(this.store)?.lines ?? [];
  }

  /** The lines, with those that this process holds open cut to what they have spent. */
  spent(): Line[] {
    return this.all().flatMap((line) => {
      const held = line.open && this.progress.has(line.id);
      const mechanism = held ? this.progress.get(line.id)?.() : line.mechanism;
      return mechanism ? { ...line, mechanism: structuredClone(mechanism) } : [];
    });
  }

  accountant(help: AccountingHelp = {}): Accountant {
    return accountantFor([...this.helps, help], help.accountant);
  }

  /** Replaces each line with what `change` gives for it, atomically. */
  rewrite(change: (line: Line, all: readonly Line[]) => Line | []): void {
    updateState(this.store, (book) => {
      const all = book?.lines ?? [];
      return { budget: this.cap, lines: all.flatMap((line) => change(line, all)) };
    });
  }

  /**
   * Whether a line can give nothing back. Under a cap, later plans were admitted against the first
   * plan's exact curve, and their results must not decide what that plan turns out to be.
   */
  isSettled({ plan = 0 }: Line, all: readonly Line[]): boolean {
    return this.cap !== undefined && plan === 0 && isFiltering(all);
  }

  /** Adds lines as one plan, unless they are there already. It says whether it did. */
  add(given: readonly Line[], terms: ReservationTerms): boolean {
    const { cap: budget, store } = this;
    const limits = [budget ?? [], terms.budget ?? []].flat();
    const origin = { by: store.author, at: new Date().toISOString(), note: terms.note };
    const nameOf = ({ id, partOf = id }: Line): string => partOf;
    let added = false;
    updateState(store, (book) => {
      const before = book?.lines ?? [];
      added = !before.some((line) => nameOf(line) === nameOf(given[0]));
      if (!added) return { budget, lines: before };
      if (before.length > (terms.sizedAfter ?? Infinity)) {
        throw new BudgetError(
          'Another release was reserved while this one worked out its share. Nothing was spent. ' +
            'Run it again.',
        );
      }
      const plan = nextPlan(before, given.length, { capped: !!budget, limited: !!terms.budget });
      const fresh = given.map((line) =>
        defined({ ...line, ...origin, plan: terms.restoring ? line.plan : plan }),
      );
      const label = given.map((line) => line.label).join(' and ');
      // A restored line of the first plan shows that all before it were of that plan too.
      const rejoins = terms.restoring && !given[0].plan && isFiltering(before);
      const kept = rejoins ? before.map((line) => defined({ ...line, plan: undefined })) : before;
      const lines = [...kept, ...fresh];
      checkAffordable(lines, label, limits, this.accountant(terms), terms.restoring);
      return { budget, lines };
    });
    this.helps.push(terms);
    return added;
  }

  /**
   * Holds a stored line. One that is not `fresh` may have been spent further by its earlier holder,
   * so it stays charged in full. `unspent` gives what becomes of a line that released nothing.
   */
  hold(held: Line, fresh: boolean, unspent: (line: Line) => Line | []): Reservation {
    const { id, label } = held;
    if (fresh) this.progress.set(id, undefined);
    else this.progress.delete(id);
    let ended = false;
    return {
      entry: entryOf(held),
      record: (spent) => {
        if (ended) throw new Error(`${label} has ended and can release nothing more.`);
        if (fresh) this.progress.set(id, spent);
      },
      amend: (facts) => this.rewrite((line) => (line.id === id ? amended(line, facts) : line)),
      close: () => {
        if (ended) return;
        const mechanism = fresh ? this.progress.get(id)?.() : held.mechanism;
        this.rewrite((line, all) => {
          if (line.id !== id || !line.open) return line;
          if (this.isSettled(line, all) && (mechanism || !line.partOf))
            return { ...line, open: false };
          if (!mechanism) return unspent(line);
          const whole = JSON.stringify(mechanism) === JSON.stringify(line.mechanism);
          return { ...line, mechanism, open: false, ...(!whole && { shortened: true }) };
        });
        this.progress.delete(id);
        ended = true;
      },
    };
  }
}
