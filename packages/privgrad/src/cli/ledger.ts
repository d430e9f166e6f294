import { type Ledger, createLedger } from '@privgrad/core';
import { openLedger } from '../ledger';
import type { Warn } from './commands';

/** The ledger that `--ledger` names. A mistyped name would start from nothing, so that is told. */
export function ledgerAt(folder: string | undefined, warn: Warn): Ledger {
  if (folder === undefined) return createLedger();
  const ledger = openLedger(folder);
  if (ledger.commitments().length === 0) warn(`${folder} is a new ledger, with nothing spent yet.`);
  return ledger;
}
