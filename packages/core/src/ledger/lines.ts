import { type Accountant, type Mechanism, planFilter } from '@privgrad/accounting';
import { budgetError } from '../contracts/errors';
import type { AccountingHelp, Reservation, ReservationTerms } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { accountantFor } from './accountant';
import { amended, checkUnits, defined, entryOf } from './entries';
import { composeEntries, isFiltering, nextPlanNumber, plansOf } from './plans';
import { type LedgerStore, type Line, readState, updateState } from './store';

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
  const refusal = accountant.refusal(composeEntries(all));
  if (refusal !== undefined) throw new Error(`Cannot account for ${label}: ${refusal}`);
  const filter = planFilter(accountant);
  // A restored line was admitted once already, perhaps by an older privgrad that had no filter. It
  // is no new adaptive choice, so it is checked by exact composition.
  const plans = restoring ? [composeEntries(all)] : plansOf(all);
  for (const limit of limits) {
    const epsilon = filter.epsilon(plans, limit.delta);
    if (epsilon <= limit.epsilon) continue;
    throw budgetError(
      `With ${label}, the ledger would reach ε = ${epsilon.toPrecision(4)}, past the budget of ` +
        `${limit.epsilon}.`,
      'Use more noise or fewer steps.',
    );
  }
}

/** Reads and changes the lines of one ledger. Every change is one atomic write to the store. */
export class LedgerLines {
  /**
   * What each line that this process reserved has spent so far, by id: a function that gives it, or
   * `undefined` before the first release. A line that is not here counts in full, as every line
   * does for other processes.
   */
  private readonly progress = new Map<string, (() => Mechanism | undefined) | undefined>();

  constructor(
    private readonly store: LedgerStore,
    readonly cap: Required<Budget> | undefined,
    /** The event definitions and accountants that came with the entries so far. */
    readonly helps: AccountingHelp[],
  ) {}

  all(): readonly Line[] {
    return readState(this.store)?.lines ?? [];
  }

  /** The lines, with each of this process's reservations reduced to what it has spent so far. */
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

  /** Replaces the lines atomically. `change` runs again if another process wrote first. */
  update(change: (all: readonly Line[]) => Line[]): void {
    updateState(this.store, (state) => ({ budget: this.cap, lines: change(state?.lines ?? []) }));
  }

  /** Replaces each line with what `change` gives for it, atomically. */
  rewrite(change: (line: Line, all: readonly Line[]) => Line | []): void {
    this.update((all) => all.flatMap((line) => change(line, all)));
  }

  /**
   * Whether a line must keep its whole reservation. Under a cap, the filter admitted the later
   * plans against the first plan's exact privacy curve. If that plan could still shrink, its size
   * could depend on the later plans' results, which the filter's proof does not allow.
   */
  isFrozen({ plan = 0 }: Line, all: readonly Line[]): boolean {
    return this.cap !== undefined && plan === 0 && isFiltering(all);
  }

  /**
   * Adds lines as one plan, or throws if they pass a limit. It returns false, and changes nothing,
   * if the ledger already has a line or a reserved plan with their id.
   */
  add(given: readonly Line[], terms: ReservationTerms): boolean {
    const { cap: budget, store } = this;
    const limits = [budget ?? [], terms.budget ?? []].flat();
    const origin = { by: store.author, at: new Date().toISOString(), note: terms.note };
    const planIdOf = ({ id, partOf = id }: Line): string => partOf;
    let added = false;
    updateState(store, (state) => {
      const before = state?.lines ?? [];
      added = !before.some((line) => planIdOf(line) === planIdOf(given[0]));
      if (!added) return { budget, lines: before };
      if (before.length > (terms.sizedAfter ?? Infinity)) {
        throw budgetError(
          'Another release was reserved while this one worked out its share.',
          'Run it again.',
        );
      }
      const plan = nextPlanNumber(before, given.length, {
        capped: !!budget,
        limited: !!terms.budget,
      });
      const fresh = given.map((line) =>
        defined({ ...line, ...origin, plan: terms.restoring ? line.plan : plan }),
      );
      const label = given.map((line) => line.label).join(' and ');
      // If a restored line belonged to the first plan, so did every line before it. Those lines may
      // have been given plan numbers when the program spent them again, so the numbers are dropped.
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
   * Makes the reservation for a stored line. A line that is not `fresh` comes from an earlier
   * process, which may have spent any part of it, so it stays charged in full. If the reservation
   * closes with nothing released, `unspent` gives the line to keep in its place, or `[]` to remove
   * it.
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
          // A frozen line keeps its whole reservation. The exception is a reserved plan's line that
          // released nothing: `unspent` returns it to that plan, which keeps it reserved.
          if (this.isFrozen(line, all) && (mechanism || !line.partOf)) {
            return { ...line, open: false };
          }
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
