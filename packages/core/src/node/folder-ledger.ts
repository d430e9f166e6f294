import { linkSync, mkdirSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { join, resolve } from 'node:path';
import type { FullLedger } from '../contracts/ledger';
import { type LedgerOptions, createLedger } from '../ledger/ledger';
import type { LedgerStore } from '../ledger/store';
import { syncFolder, writeBeside } from './files';

function author(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // A container may run under a user id that has no name.
    return `uid ${process.getuid?.()}@${hostname()}`;
  }
}

/**
 * One file for each revision. Linking a name fails if it exists, so of two processes that write the
 * same revision just one succeeds, and a killed process leaves no lock behind.
 */
function folderStore(folder: string): LedgerStore {
  mkdirSync(folder, { recursive: true });
  const pathOf = (revision: number): string =>
    join(folder, `${String(revision).padStart(8, '0')}.json`);
  return {
    name: folder,
    author: author(),
    read() {
      const revision = readdirSync(folder)
        .filter((name) => /^\d{8}\.json$/.test(name))
        .reduce((newest, name) => Math.max(newest, parseInt(name, 10)), 0);
      return revision === 0
        ? undefined
        : { revision, text: readFileSync(pathOf(revision), 'utf8') };
    },
    write(revision, text) {
      const temporary = writeBeside(pathOf(revision), text, 0o644);
      try {
        linkSync(temporary, pathOf(revision));
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
        throw error;
      } finally {
        rmSync(temporary);
      }
      syncFolder(folder);
      return true;
    },
  };
}

/**
 * Opens, or starts, the ledger of a data set in a folder of its own. It outlives the process, and
 * any number of processes can share it.
 */
export function openLedger(folder: string, options: Omit<LedgerOptions, 'store'> = {}): FullLedger {
  return createLedger({ ...options, store: folderStore(resolve(folder)) });
}
