import { bytesToHex } from '@noble/hashes/utils';
import { withCode } from '../contracts/errors';
import type { EntryFacts, LedgerEntry } from '../contracts/ledger';
import type { Line } from './store';

/**
 * Drops the fields that are undefined, so that an entry equals itself after a trip through JSON.
 */
export function defined<T extends object>(fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T;
}

/** The fields of an entry that may be published. Ids, authors, times and notes are left out. */
export function entryOf(entry: LedgerEntry): LedgerEntry {
  const { label, mechanism, unit, name, revealsCount, plan } = entry;
  const caveats = entry.caveats?.length ? entry.caveats : undefined;
  return defined({ label, mechanism, unit, caveats, name, revealsCount, plan });
}

/** A line with more facts. No caveat is ever removed, and `revealsCount` never turns false again. */
export function amended(line: Line, { name, caveats = [], revealsCount }: EntryFacts): Line {
  const all = [...new Set([...(line.caveats ?? []), ...caveats])];
  return defined({
    ...line,
    name: line.name ?? name,
    caveats: all.length > 0 ? all : undefined,
    revealsCount: line.revealsCount || (revealsCount ?? line.revealsCount),
  });
}

/** Identifies a release by its label and mechanism, which no later amendment changes. */
export function releaseKey({ label, mechanism }: LedgerEntry): string {
  return JSON.stringify([label, mechanism]);
}

/** A random id for a line. */
export function newLineId(): string {
  return bytesToHex(crypto.getRandomValues(new Uint8Array(16)));
}

/** Throws unless all the entries have the same privacy unit. `label` names the new, last one. */
export function checkUnits(all: readonly Pick<LedgerEntry, 'unit'>[], label: string): void {
  const units = [...new Set(all.flatMap(({ unit }) => unit ?? []))];
  if (units.length > 1) {
    const message =
      `The ledger protects "${units[0]}", but ${label} protects "${units[1]}", so their ε cannot ` +
      'be added. Protect one unit throughout or, for other data, use another ledger.';
    throw withCode('PRIVGRAD_UNIT_MISMATCH', new Error(message));
  }
}
