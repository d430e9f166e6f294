import { BudgetError } from '../contracts/errors';
import type {
  Ledger,
  LedgerEntry,
  Reservation,
  ReservationTerms,
  ReservedPlan,
} from '../contracts/ledger';
import { amended, checkUnits, defined, entryOf, newLineId, releaseKey } from './entries';
import type { LedgerLines } from './lines';
import type { Line } from './store';

/** Implements {@link Ledger.reservePlan}. `parent` is the ledger that `lines` belong to. */
export function reservePlan(
  parent: Ledger,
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
  /** The ids of the plan's lines that this process has not yet drawn on. */
  const waiting = new Set(own.map(({ id }) => id));

  /** Matches a release with an unused line of the plan, or with the line that it drew on before. */
  function draw(entry: LedgerEntry, { id, ...help }: ReservationTerms = {}): Reservation {
    const fits = (line: Line): boolean =>
      waiting.has(line.id) &&
      releaseKey(line) === releaseKey(entry) &&
      (line.unit ?? entry.unit) === (entry.unit ?? line.unit);
    let drawn!: Line;
    let fresh = false;
    lines.update((all) => {
      const replayed = id === undefined ? undefined : all.find((l) => fits(l) && l.drawnBy === id);
      const line = replayed ?? all.find((l) => fits(l) && l.unused);
      if (!line) {
        throw new BudgetError(
          `${entry.label} is not part of the reserved plan, or has been drawn already. Nothing was ` +
            'spent on it. Give it the mechanism and the unit that were reserved.',
        );
      }
      const unit = line.unit ?? entry.unit;
      checkUnits([...all, { unit }], entry.label);
      fresh = !replayed;
      drawn = amended({ ...line, unit, unused: undefined, drawnBy: id }, entry);
      return all.map((each) => (each === line ? drawn : each));
    });
    waiting.delete(drawn.id);
    lines.helps.push(help);
    return lines.hold(drawn, fresh, (line) =>
      defined({ ...line, unused: true, drawnBy: undefined }),
    );
  }

  return {
    entries: own.map(entryOf),
    ledger: {
      ...parent,
      prepaid: true,
      commitments: () => lines.all().flatMap((line) => (waiting.has(line.id) ? [] : entryOf(line))),
      spend(entry, given) {
        const reservation = draw(entry, given);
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
        // Under a cap, a plan that has partly run keeps the rest: its results could decide what would
        // be released in place of the rest.
        if (!isOwn(line) || left === 0 || (lines.cap && left < parts.length)) return line;
        if (lines.isFrozen(line, all)) return line;
        return line.unused ? [] : { ...line, shortened: true };
      });
      waiting.clear();
    },
  };
}
