// A ledger in memory is empty in a new process. A resumed run puts back the entries that the ledger
// had when the run began, since the run's weights may depend on those releases.
import type { AccountingHelp, Ledger, LedgerEntry } from '../contracts/ledger';
import { releaseKey } from './entries';

/** The `wanted` entries that have no match among `entries`. Each entry can match only once. */
function missingFrom(
  entries: readonly LedgerEntry[],
  wanted: readonly LedgerEntry[],
  matches: (entry: LedgerEntry, other: LedgerEntry) => boolean = () => true,
): LedgerEntry[] {
  const unmatched = [...entries];
  return wanted.filter((other) => {
    const index = unmatched.findIndex(
      (entry) => releaseKey(entry) === releaseKey(other) && matches(entry, other),
    );
    if (index >= 0) unmatched.splice(index, 1);
    return index < 0;
  });
}

/**
 * Whether an entry has every caveat of an earlier one. If the earlier release used a seed and this
 * one did not, they are different releases, and the seed's caveat must not be lost.
 */
function hasCaveatsOf(entry: LedgerEntry, { caveats = [], revealsCount }: LedgerEntry): boolean {
  const hasAll = caveats.every((caveat) => entry.caveats?.includes(caveat));
  return hasAll && !(revealsCount && entry.revealsCount === false);
}

/**
 * If the ledger has no line for the run `id`, adds those of the run's `earlier` entries that it lacks.
 * It returns whether the ledger is being put back exactly as it was, plan numbers included. That is
 * sound only if it has gained no other entry, which could have been chosen by the run's results.
 */
export function restoreForgotten(
  ledger: Ledger,
  id: string,
  earlier: readonly LedgerEntry[],
  help: AccountingHelp,
): boolean {
  const present = ledger.commitments(id);
  const hasOwnLine = present.length !== ledger.commitments().length;
  if (ledger.prepaid || hasOwnLine) return false;
  const addedSince = missingFrom(earlier, present);
  const forgotten = missingFrom(present, earlier, hasCaveatsOf);
  const restoring = addedSince.length === 0;
  for (const entry of forgotten) ledger.spend(entry, { ...help, restoring });
  return restoring;
}
