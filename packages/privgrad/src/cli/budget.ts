import { existsSync, readdirSync, statSync } from 'node:fs';
import { type FullLedger, createLedger } from '@privgrad/core';
import { openLedger } from '../ledger';
import type { Warn } from './outcome';
import { DEFAULT_DELTA, type SPENDING } from './command-flags';
import { checkFolder, writing } from './files';
import { UsageError, type Values } from './flags';

export type Spending = Values<typeof SPENDING>;

/** What the flags allow a run to spend. */
interface Budget {
  readonly epsilon?: number;
  readonly delta: number;
  readonly share?: number;
}

/** The ledger in a folder, if there is one. It never makes one. */
export function findLedger(folder: string): FullLedger | undefined {
  const isFolder = existsSync(folder) && statSync(folder).isDirectory();
  const begun = isFolder && readdirSync(folder).some((name) => /^\d{8}\.json$/.test(name));
  return begun ? openLedger(folder) : undefined;
}

/** Opens the `--ledger`, or one in memory. It warns of a new ledger, which may be a mistyped name. */
export function ledgerAt({ ledger: folder, seed }: Spending, warn: Warn): FullLedger {
  if (folder === undefined) return createLedger();
  checkFolder(folder);
  const ledger = writing(folder, () => openLedger(folder));
  if (!ledger.budget && ledger.records().length === 0) {
    warn(
      `${folder} is a new ledger, with nothing spent yet and NO cap. If you meant another, press Ctrl-C.`,
    );
  }
  const withCaveat = ledger.records().find(({ caveats }) => caveats?.length);
  if (withCaveat) {
    warn(
      `this run's report will say that its guarantee is undone, by an earlier release on ${folder}: ${withCaveat.caveats![0]}`,
    );
  } else if (seed !== undefined) {
    warn(
      `--seed undoes the guarantee of all that is on ${folder}, and every later report will say so.`,
    );
  }
  return ledger;
}

/** Checks the flags of the budget against the ledger's cap, and fills in δ. */
export function budgetOf({ epsilon, delta, share, ledger }: Spending): Budget {
  const cap = ledger === undefined ? undefined : findLedger(ledger)?.budget;
  if (epsilon === undefined && share === undefined) {
    throw new UsageError(
      `--epsilon is required${cap ? ", or a --share of the ledger's cap" : ''}.`,
    );
  }
  if (epsilon === undefined && !cap) {
    throw new UsageError(
      '--share is a part of what is left, so it needs --epsilon or a --ledger that has a cap. ' +
        'Create one with: privgrad ledger DIR --epsilon E',
    );
  }
  return { epsilon, delta: delta ?? cap?.delta ?? DEFAULT_DELTA, share };
}
