import {
  type Accountant,
  type EventDefinition,
  type Mechanism,
  composeMechanisms,
  pldAccountant,
} from '@privgrad/accounting';
import type { Budget } from './contracts/plugin';
import { checkNumber } from './validate';

/** One use of the data. */
export interface LedgerEntry {
  readonly label: string;
  readonly mechanism: Mechanism;
}

/** How to account for events that the default accountant does not know, or bounds less tightly. */
export interface AccountingHelp {
  readonly definitions?: readonly EventDefinition[];
  readonly accountant?: Accountant;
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
  /** What has been spent. */
  entries(): LedgerEntry[];
  /** What has been spent, with each unfinished run counted in full. */
  commitments(): LedgerEntry[];
  /** An upper bound on the ε of all that has been spent. */
  epsilon(delta: number): number;
  /** The accountant for this ledger's events, and for those that `help` explains. */
  accountant(help?: AccountingHelp): Accountant;
  /** Records a one-off release. Call it BEFORE releasing: it throws if the budget is too small. */
  spend(entry: LedgerEntry, help?: AccountingHelp): void;
  /** Sets budget aside. It throws if the budget is too small. */
  reserve(entry: LedgerEntry, help?: AccountingHelp): Reservation;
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

interface Line {
  readonly label: string;
  reserved?: Mechanism;
  spent?: () => Mechanism;
}

/** Starts a ledger. Pass it to every trainer and one-off release that reads the same people's data. */
export function createLedger(options: { readonly budget?: Required<Budget> } = {}): Ledger {
  const budget = options.budget && checkBudget({ ...options.budget });
  if (budget) checkNumber('epsilon', budget.epsilon);
  const lines: Line[] = [];
  const helps: AccountingHelp[] = [];

  const list = (pick: (line: Line) => Mechanism | undefined): LedgerEntry[] =>
    lines.flatMap((line) => {
      const mechanism = pick(line);
      return mechanism ? [{ label: line.label, mechanism }] : [];
    });

  function accountant(help: AccountingHelp = {}): Accountant {
    if (help.accountant) return help.accountant;
    const known = [...helps, help].flatMap(({ definitions = [] }) => definitions);
    const standard = pldAccountant({
      definitions: [...new Map(known.map((entry) => [entry.name, entry])).values()],
    });
    const candidates = [...helps.flatMap((entry) => entry.accountant ?? []).reverse(), standard];
    const able = (mechanism: Mechanism): Accountant =>
      candidates.find((candidate) => candidate.refusal(mechanism) === undefined) ?? standard;
    return {
      name: candidates[0].name,
      refusal: (mechanism) => able(mechanism).refusal(mechanism),
      epsilon: (mechanism, delta) => able(mechanism).epsilon(mechanism, delta),
      delta: (mechanism, epsilon) => able(mechanism).delta(mechanism, epsilon),
    };
  }

  function reserve({ label, mechanism }: LedgerEntry, help: AccountingHelp = {}): Reservation {
    const [all, judge] = [total(ledger.commitments(), mechanism), accountant(help)];
    const refusal = judge.refusal(all);
    if (refusal !== undefined) throw new Error(`Cannot account for ${label}: ${refusal}`);
    const epsilon = budget && judge.epsilon(all, budget.delta);
    if (budget && !(epsilon! <= budget.epsilon)) {
      throw new BudgetError(
        `With ${label}, the ledger would reach ε = ${epsilon!.toPrecision(4)}, past its budget of ` +
          `${budget.epsilon}. Nothing was spent. Use more noise or fewer steps.`,
      );
    }
    const line: Line = { label, reserved: structuredClone(mechanism) };
    lines.push(line);
    helps.push(help);
    return {
      record(spent) {
        if (!line.reserved) throw new Error(`${label} has ended and can release nothing more.`);
        line.spent = spent;
      },
      close() {
        const spent = line.spent?.();
        line.spent = spent && (() => spent);
        line.reserved = undefined;
      },
    };
  }

  const ledger: Ledger = {
    budget,
    entries: () => structuredClone(list((line) => line.spent?.())),
    commitments: () => structuredClone(list((line) => line.reserved ?? line.spent?.())),
    epsilon: (delta) => accountant().epsilon(total(ledger.entries()), delta),
    accountant,
    reserve,
    spend(entry, help) {
      const reservation = reserve(entry, help);
      reservation.record(() => structuredClone(entry.mechanism));
      reservation.close();
    },
  };
  return ledger;
}
