import type { Accountant, EventDefinition, Mechanism } from '@privgrad/accounting';
import type * as tf from '@tensorflow/tfjs';
import type { Budget } from './plugin';

/** What is known about a release besides its mechanism. Later statements repeat it. */
export interface EntryFacts {
  /** A description for people, which reports show in place of the label. It is PUBLISHED. */
  readonly name?: string;
  /**
   * What weakens its guarantee, such as a fixed seed. Every later statement repeats these
   * sentences.
   */
  readonly caveats?: readonly string[];
  /**
   * Whether its settings or results give away how many units the data holds. Setting it, even to
   * false, also marks the entry as a run, after which a release with a limit passes the filter.
   */
  readonly revealsCount?: boolean;
}

/** One use of the data. */
export interface LedgerEntry extends EntryFacts {
  readonly label: string;
  readonly mechanism: Mechanism;
  /**
   * Its privacy unit, such as `EXAMPLE_UNIT`. If it is not set, it is assumed to match the other
   * entries'.
   */
  readonly unit?: string;
  /**
   * Set by the ledger. Entries with one number were reserved together. Those without a number, or
   * with 0, are the first plan, which keeps its exact curve; the others pass a privacy filter.
   */
  readonly plan?: number;
}

/** An entry with what only the ledger keeps. None of that goes into a report. */
export interface LedgerRecord extends LedgerEntry {
  /** Whether it is reserved and has not ended. */
  readonly open: boolean;
  /** Whether it ended early, and gave back part of its reservation. */
  readonly shortened?: boolean;
  /** Who made it: `user@host` for a ledger in a folder. */
  readonly by?: string;
  /** When it was made, in ISO 8601. */
  readonly at?: string;
  readonly note?: string;
}

/** How to account for events that the default accountant does not know, or bounds less tightly. */
export interface AccountingHelp {
  readonly definitions?: readonly EventDefinition[];
  readonly accountant?: Accountant;
}

/** The terms of a {@link Reservation}. */
export interface ReservationTerms extends AccountingHelp {
  /**
   * An id for the release. Reserving again under an id that is on the ledger reuses that line at no
   * charge, so do that only to replay the same release, with the same noise.
   */
  readonly id?: string;
  /** A limit on the ledger's total, besides the ledger's own. */
  readonly budget?: Required<Budget>;
  /**
   * For a plan that was sized as a share of the remaining budget: how many commitments the ledger
   * had then. If it has more now, the plan would exceed its share, and is refused.
   */
  readonly sizedAfter?: number;
  /** Words for whoever reads the ledger. They are never published. */
  readonly note?: string;
  /**
   * Says that this ledger has forgotten an entry that it once admitted, as one in memory does when a
   * run resumes. The entry keeps its `plan`. Never set it for a release that was chosen since.
   */
  readonly restoring?: boolean;
}

/** Budget set aside for a run, so that nothing else can spend it meanwhile. */
export interface Reservation {
  /** The entry as the ledger holds it. */
  readonly entry?: LedgerEntry;
  /**
   * Sets what has been released so far, or is about to be. The ledger calls `spent` only when
   * needed.
   */
  record(spent: () => Mechanism | undefined): void;
  /** Adds what has been learnt about the release. Caveats are only ever added. */
  amend?(facts: EntryFacts): void;
  /** Gives back what was not spent. */
  close(): void;
}

/** Budget set aside for several releases that were decided together. */
export interface ReservedPlan {
  /** What is reserved. For a plan that was taken up again, that is what was stored. */
  readonly entries: readonly LedgerEntry[];
  /**
   * Takes the place of the ledger in the plan's releases. An entry with the label and mechanism of a
   * reserved one draws on it, once and at no further charge. A replay, such as a resumed run, may draw
   * on it again under the same `id`. Any other entry is refused.
   */
  readonly ledger: Ledger;
  /**
   * Gives back the entries that were never drawn on. Under a cap they stay reserved once part of the
   * plan has run, since its results could steer what takes their place. To use them, take the plan
   * up again.
   */
  close(): void;
}

/** What a run will change and write. */
export interface RunIntent {
  /** The trainable variables. */
  readonly variables: readonly tf.Variable[];
  readonly optimizer?: tf.Optimizer;
  readonly checkpointed: boolean;
}

/** Ties the ledger of a trial to the search that pays for it. */
export interface TrialLink {
  /** The data set's ledger, which the search was charged to. */
  readonly ledger: Ledger;
  /** Whether the search is over. From then on, that ledger is the history of the trial's weights. */
  readonly ended: boolean;
  /** Is called for each run before it reserves anything, and throws to refuse the run. */
  admit(run: RunIntent): void;
}

/** The record of everything released from one data set. Nothing that was spent is ever removed. */
export interface Ledger {
  /** The cap: a limit that every entry must respect, whatever a trainer is told. */
  readonly budget?: Required<Budget>;
  /** Set on the ledger of a {@link ReservedPlan}, whose entries are already within every limit. */
  readonly prepaid?: boolean;
  /** Set on the ledger of one trial of a search. */
  readonly trial?: TrialLink;
  /**
   * What has been spent. A run that this process began counts its steps so far, and any other open
   * run counts in full.
   */
  entries(): LedgerEntry[];
  /** What has been spent or reserved: every open run counts in full, this process's too. */
  commitments(exceptId?: string): LedgerEntry[];
  /** An upper bound on the ε of all that has been spent, or of some of the ledger's entries. */
  epsilon(delta: number, entries?: readonly LedgerEntry[]): number;
  /** The accountant for this ledger's events, and for those that `help` explains. */
  accountant(help?: AccountingHelp): Accountant;
  /** Records a one-off release. Call it BEFORE releasing: it throws if the budget is too small. */
  spend(entry: LedgerEntry, terms?: ReservationTerms): void;
  /** Sets budget aside. It throws if the budget is too small. */
  reserve(entry: LedgerEntry, terms?: ReservationTerms): Reservation;
  /** See {@link FullLedger}. A ledger that a program implements itself may lack it. */
  records?: FullLedger['records'];
  /** See {@link FullLedger}. A ledger that a program implements itself may lack it. */
  reservePlan?: FullLedger['reservePlan'];
}

/** A ledger from `createLedger` or `openLedger`. */
export interface FullLedger extends Ledger {
  /** The commitments, with who made each and when. */
  records(): LedgerRecord[];
  /**
   * Sets budget aside for all the entries or, with a `BudgetError`, for none. They count as one plan,
   * so none may have been chosen by the result of another. An `id` that is on the ledger takes that
   * plan up again, and `entries` is then ignored.
   */
  reservePlan(entries: readonly LedgerEntry[], terms?: ReservationTerms): ReservedPlan;
}
