import { BudgetError } from './budget';
import type {
  AccountingHelp,
  Ledger,
  LedgerEntry,
  Reservation,
  ReservationTerms,
  ReservedPlan,
} from './contracts/ledger';
import { type LedgerLines, amended, entryOf, newLineId, releaseKey } from './ledger-lines';
import type { Line } from './ledger-store';

/** See {@link Ledger.reservePlan}. `whole` is the ledger that `lines` belong to. */
export function reservePlan(
  whole: Ledger,
  lines: LedgerLines,
  entries: readonly LedgerEntry[],
  terms: ReservationTerms = {},
): ReservedPlan {
  if (!Array.isArray(entries as unknown) || entries.length === 0) {
    throw new TypeError('reservePlan needs an array of at least one entry.');
  }
  const { id: partOf = newLineId() } = terms;
  const isOwn = (line: Line): boolean => line.partOf === partOf;
  const lineOf = (entry: LedgerEntry): Line => ({
    ...entryOf(entry),
    id: newLineId(),
    partOf,
    open: true,
    unused: true,
  });
  lines.add(entries.map(lineOf), terms);
  const own = lines.all().filter(isOwn);
  /** The lines that this process has not drawn on. */
  const waiting = new Set(own.map(({ id }) => id));

  function draw(entry: LedgerEntry, help: AccountingHelp = {}): Reservation {
    const line = lines
      .all()
      .find((each) => waiting.has(each.id) && releaseKey(each) === releaseKey(entry));
    if (!line || (entry.unit !== undefined && (line.unit ?? entry.unit) !== entry.unit)) {
      throw new BudgetError(
        `${entry.label} is not part of the reserved plan, or has been drawn already. Nothing was ` +
          'spent on it. Give it the mechanism and the unit that were reserved.',
      );
    }
    let fresh = false;
    lines.rewrite((each) => {
      if (each.id !== line.id) return each;
      fresh = each.unused === true;
      return amended({ ...each, unused: undefined }, entry);
    });
    waiting.delete(line.id);
    lines.helps.push(help);
    return lines.hold(amended(line, entry), fresh, (each) => ({ ...each, unused: true }));
  }

  return {
    entries: own.map(entryOf),
    ledger: {
      ...whole,
      prepaid: true,
      commitments: () => lines.all().flatMap((line) => (waiting.has(line.id) ? [] : entryOf(line))),
      spend(entry, help) {
        const reservation = draw(entry, help);
        reservation.record(() => entry.mechanism);
        reservation.close();
      },
      reserve: draw,
      reservePlan() {
        throw new TypeError(
          'A reserved plan cannot hold another. Reserve it on the ledger itself.',
        );
      },
    },
    close() {
      lines.rewrite((line, all) => {
        const parts = all.filter(isOwn);
        const left = parts.filter(({ unused }) => unused).length;
        if (!isOwn(line) || left === 0 || (lines.cap && left < parts.length)) return line;
        return line.unused ? [] : { ...line, shortened: true };
      });
      waiting.clear();
    },
  };
}
