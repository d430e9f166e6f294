import { type Mechanism, planFilter } from '@privgrad/accounting';
import type { Segment } from '../contracts/declarations';
import type { LedgerEntry, Reservation } from '../contracts/ledger';
import { plansOf } from '../ledger/plans';
import { restoreForgotten } from '../ledger/restore';
import type { RunMechanism } from './mechanism';
import type { PrivacySettings, RunPlan } from './plan-run';
import { appendSteps, firstSteps, stepsIn } from './segments';

/** One run's line on the ledger: what it has reserved, and how much of that it has spent. */
export interface Account {
  /** The steps taken so far. */
  readonly taken: readonly Segment[];
  /** The run's entry, with the reserved mechanism. */
  readonly entry: LedgerEntry;
  /** Reserves the whole plan on the ledger. A resumed run finds its old line by `id`. */
  open(id: string, caveats: readonly string[]): void;
  /** Whether one more step, with this multiplier, stays within the reservation. */
  admits(noiseMultiplier: number): boolean;
  /**
   * Counts steps as spent, in memory: the stored line already covers them. Call it BEFORE their
   * noisy values are computed.
   */
  record(noiseMultiplier: number, steps?: number): void;
  /** Charges the whole plan from now on, however few of its steps are taken. */
  chargeInFull(): void;
  /** The ε of everything on the ledger, with this run's steps so far. */
  epsilon(): number;
  /** A function that gives the ε after the steps so far, and computes it only when first called. */
  lazyEpsilon(): () => number;
  /** The ε of everything on the ledger once the whole plan has run. */
  plannedEpsilon(): number;
  /**
   * Replaces the reservation with what was spent, unless it is charged in full or its line is
   * frozen.
   */
  close(): void;
}

/**
 * Makes the account of a planned run. Nothing is written until `open`.
 *
 * Guarantee: the stored ledger holds the whole plan from `open` until `close`, so a process that dies
 * in between has been charged for every step that it could have taken.
 */
export function createAccount(
  plan: RunPlan,
  { mechanismOf }: RunMechanism,
  { ledger, budget, note }: PrivacySettings,
): Account {
  const { mechanism, steps, earlier } = plan.stored;
  const filter = planFilter(plan.accountant);
  const epsilonOf = (entries: readonly LedgerEntry[]): number =>
    filter.total(plansOf(entries), budget.delta);
  const taken: Segment[] = [];
  let reservation: Reservation | undefined;
  /** The ledger's other entries. A resumed run may find more than it began with. */
  let others = earlier;
  let inFull = plan.policy.chargedInFull;
  const costOf = (segments: readonly Segment[]): Mechanism =>
    inFull ? mechanism : mechanismOf(segments);
  const entry = (): LedgerEntry => reservation?.entry ?? plan.entry;

  return {
    taken,
    get entry() {
      return entry();
    },
    open(id, caveats) {
      const restoring = plan.resumed && restoreForgotten(ledger, id, earlier, plan.help);
      others = ledger.commitments(id);
      const sizedAfter = !plan.resumed && (budget.share ?? 1) < 1 ? earlier.length : undefined;
      // The ledger checks the limit again, since another run may have reserved budget since planning.
      const terms = { ...plan.help, id, budget: plan.limit, note, restoring, sizedAfter };
      reservation = ledger.reserve({ ...plan.entry, caveats }, terms);
      // A resumed run's old line lacks any caveat that this process has added, such as for its logs.
      if (plan.resumed) reservation.amend?.({ caveats });
    },
    admits: (next) => stepsIn(taken) < steps && plan.policy.admits(taken, next),
    record(noiseMultiplier, count) {
      // The ledger calls this function later, so it sees the steps that are appended below.
      reservation!.record(() => costOf(taken));
      appendSteps(taken, noiseMultiplier, count);
    },
    chargeInFull() {
      inFull = true;
      reservation!.record(() => mechanism);
    },
    epsilon: () => epsilonOf(ledger.entries()),
    lazyEpsilon() {
      const count = stepsIn(taken);
      const own = (): LedgerEntry => ({ ...entry(), mechanism: costOf(firstSteps(taken, count)) });
      let known: number | undefined;
      return () => (known ??= epsilonOf([...others, own()]));
    },
    plannedEpsilon: () => epsilonOf(ledger.commitments()),
    close: () => reservation?.close(),
  };
}
